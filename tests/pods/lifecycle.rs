//! The cache example from install to reinstall, under traffic that must never fail.

use crate::helpers::{BUSYBOX, Installation, expose_sidecar, install, shell};
use crate::propagation::{wait_until_replacement_is_published, wait_until_sidecars_are_current};
use crate::support::cluster::control_plane::tool;
use crate::support::cluster::history::History;
use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::merged;
use crate::support::net::load::Load;
use crate::support::process::stdout;
use crate::support::stored_table::{StoredTable, assert_paced, count_moves};
use crate::support::wait::{eventually, eventually_some};
use serde_json::{Value, json};

const KEYED_REQUEST: &str = "wget -qO- --header 'X-Ring-Key: k' http://127.0.0.1:7700/";

#[tokio::test(flavor = "multi_thread")]
async fn the_cache_example_serves_from_install_to_reinstall() {
    let Installation { system, namespace } = install().await;
    namespace.run("kubectl apply -f examples/cache/ -f examples/client-with-sidecar.yaml");
    namespace.run(
        "kubectl wait --for=condition=Ready ring/cache pod/client pod/client-with-sidecar \
         --timeout=120s",
    );
    assert_spread_and_weighted(&namespace.table().await);
    for client in ["client", "client-with-sidecar"] {
        assert_keys_reach_their_owners(&namespace, client).await;
    }

    let load = Load::gets(expose_sidecar(&namespace, "client").await).await;
    scale_up_in_paced_steps(&namespace).await;
    assert_keys_reach_their_owners(&namespace, "client").await;

    let table = namespace.stored_bytes("cache-ring", "ring").await;
    let assert_table_is_unchanged = async |new_timeout: &str| {
        // The edit makes the status that follows it the current operator's.
        namespace
            .edit_spec(json!({"routing": {"timeout": new_timeout}}))
            .await;
        namespace.wait_until_balanced(8).await;
        let current = namespace.stored_bytes("cache-ring", "ring").await;
        assert!(current == table, "the ring changed");
    };
    namespace.run("kubectl delete pod cache-b-0");
    namespace.run("kubectl rollout status statefulset/cache-b");
    namespace.wait_until_balanced(8).await;
    restart_operator(&system).await;
    assert_table_is_unchanged("20s").await;

    system.run("helm upgrade ringway charts/ringway --set logFormat=json --wait");
    system.run("helm rollback ringway 1 --wait");
    restart_members(&namespace).await;
    system.run("helm uninstall ringway --wait");
    assert!(namespace.get("Ring", "cache").await.is_object());
    install_packaged_chart(&system);
    assert_table_is_unchanged("25s").await;
    load.assert_none_failed().await;

    enforce_restricted_pod_security(&namespace).await;
    assert_a_job_can_call_as_it_starts(&namespace).await;
    assert_a_pod_can_call_as_it_stops(&namespace).await;
}

fn assert_spread_and_weighted(table: &StoredTable) {
    let zone_of = |name: &String| name.chars().nth("cache-".len()).unwrap();
    for row in &table.rows {
        let mut zones: Vec<char> = row.iter().map(zone_of).collect();
        zones.sort_unstable();
        assert_eq!(zones, ['a', 'b', 'c']);
    }

    // Each zone holds all 4,096 partitions, and has a total weight of 6.
    let weights = [
        ("a-0", 2.0),
        ("a-2", 2.0),
        ("b-1", 3.0),
        ("c-large-0", 4.0),
        ("c-small-0", 2.0),
    ];
    for (member, weight) in weights {
        let held = table.replicas_of(&format!("cache-{member}")) as f64;
        let share = 4096.0 * weight / 6.0;
        assert!((held - share).abs() < 1.0, "{member} holds {held}");
    }
}

async fn assert_keys_reach_their_owners(namespace: &Namespace, client: &str) {
    wait_until_sidecars_are_current(namespace).await;

    let keys: Vec<String> = (0..40).map(|number| format!("user-{number}")).collect();
    let lookups = namespace.lookup("cache", &keys);
    let primaries: Vec<&str> = lookups
        .iter()
        .map(|lookup| lookup["members"][0].as_str().unwrap())
        .collect();
    let script = format!(
        "for key in {}; do wget -qO- --header \"X-Ring-Key: $key\" http://127.0.0.1:7700/; done",
        keys.join(" ")
    );
    let answered_by = shell(namespace, client, &script);
    assert_eq!(answered_by.lines().collect::<Vec<_>>(), primaries);
}

async fn scale_up_in_paced_steps(namespace: &Namespace) {
    let history = History::record(namespace).await;
    namespace.run("kubectl scale statefulset/cache-a --replicas=4");
    namespace.wait_until_balanced(8).await;

    let tables = history.tables().await;
    let steps = assert_paced(&tables, 5_000, |partitions| (partitions * 9).div_ceil(100));
    assert!(steps >= 3, "{steps} steps");
    assert_eq!(count_moves(&tables), 1024);
}

async fn restart_operator(system: &Namespace) {
    let leader = async || system.get("Lease", "ringway").await["spec"]["holderIdentity"].take();
    let old_leader = leader().await;
    system.run("kubectl rollout restart deployment/ringway");
    system.run("kubectl rollout status deployment/ringway");
    eventually("a new operator leads", async || {
        let leader = leader().await;
        leader.is_string() && leader != old_leader
    })
    .await;
}

async fn restart_members(namespace: &Namespace) {
    for set in ["a", "b", "c-large", "c-small"] {
        namespace.run(&format!("kubectl rollout restart statefulset/cache-{set}"));
        namespace.run(&format!("kubectl rollout status statefulset/cache-{set}"));
        // A StatefulSet restarts its first pod last. The next set's zone may go only once the
        // sidecars have this one back.
        wait_until_replacement_is_published(namespace, &format!("cache-{set}-0")).await;
        wait_until_sidecars_are_current(namespace).await;
    }
    namespace.wait_until_balanced(8).await;
}

fn install_packaged_chart(system: &Namespace) {
    let folder = tempfile::tempdir().unwrap();
    let mut helm = tool("helm");
    stdout(
        helm.args(["package", "charts/ringway", "-d"])
            .arg(folder.path()),
        b"",
    );
    let package = folder.path().join("ringway-0.1.0.tgz");
    system.run(&format!(
        "helm install ringway {} --wait",
        package.display()
    ));
}

async fn enforce_restricted_pod_security(namespace: &Namespace) {
    let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
    namespace
        .patch(
            "Namespace",
            &namespace.name,
            json!({"metadata": {"labels": labels}}),
        )
        .await;
}

/// A pod template that gets a sidecar, has no token of its own, and meets the restricted standard.
fn restricted_pod(script: &str) -> Value {
    json!({
        "metadata": {"labels": {"ringway.dev/inject": "cache"}},
        "spec": {
            "restartPolicy": "Never",
            "automountServiceAccountToken": false,
            "containers": [{
                "name": "app",
                "image": BUSYBOX,
                "command": ["sh", "-ec", script],
                "securityContext": {
                    "runAsUser": 1000,
                    "runAsNonRoot": true,
                    "allowPrivilegeEscalation": false,
                    "capabilities": {"drop": ["ALL"]},
                    "seccompProfile": {"type": "RuntimeDefault"},
                },
            }],
        },
    })
}

async fn assert_a_job_can_call_as_it_starts(namespace: &Namespace) {
    let script = format!("{KEYED_REQUEST}; [ ! -e /var/run/secrets/kubernetes.io ]");
    let job = json!({
        "kind": "Job",
        "metadata": {"name": "once"},
        "spec": {"backoffLimit": 0, "template": restricted_pod(&script)},
    });
    namespace.apply(job).await;
    namespace.run("kubectl wait --for=condition=Complete job/once --timeout=90s");
}

async fn assert_a_pod_can_call_as_it_stops(namespace: &Namespace) {
    let script = format!(
        "last() {{ sleep 2; {KEYED_REQUEST}; exit; }}; trap last TERM; \
         echo up; while sleep 0.2; do :; done"
    );
    // The finalizer keeps the pod, so that its exit code can be read.
    let identity = json!({
        "kind": "Pod",
        "metadata": {"name": "last", "finalizers": ["ringway.dev/test"]},
    });
    namespace
        .apply(merged(restricted_pod(&script), identity))
        .await;
    namespace.run("kubectl wait --for=condition=Ready pod/last --timeout=90s");
    eventually("the trap is set", async || {
        namespace.run("kubectl logs last -c app").contains("up")
    })
    .await;

    namespace.delete("Pod", "last").await;
    let exit_code = eventually_some("the application has ended", async || {
        let pod = namespace.get("Pod", "last").await;
        pod["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"].as_i64()
    })
    .await;
    assert_eq!(exit_code, 0);
}
