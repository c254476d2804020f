//! The product under a real kubelet, installed as the README says. `tests/pods/run` runs these.
#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod page;

use serde_json::{Value, json};
use std::net::SocketAddr;
use support::client::Load;
use support::cluster::{ControlPlane, Space, tool};
use support::process::{self, ROOT};
use support::writers::{Writers, find_lost};
use support::{eventually, merged, stored, within};

const BUSYBOX: &str = "localhost/busybox:test";

/// Loads the images, installs the chart, and returns the operator's namespace and the user's.
async fn install(chart: &str) -> (Space, Space) {
    let images = std::env::var("RINGWAY_IMAGES").expect("run these tests with tests/pods/run");
    for archive in std::fs::read_dir(&images)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if archive
            .extension()
            .is_some_and(|extension| extension == "tar")
        {
            process::stdout(tool("ctr").args(["images", "import"]).arg(archive), b"");
        }
    }
    let size = std::fs::metadata(format!("{images}/build/out/ringway"))
        .unwrap()
        .len();
    assert!(
        size < 25_000_000,
        "the image holds only the binary, which has {size} bytes"
    );
    let system = Space::within(ControlPlane::shared(), "ringway").await;
    system.run(&format!("helm install ringway {chart} --wait"));
    (
        system,
        Space::within(ControlPlane::shared(), "default").await,
    )
}

/// `kubectl apply`, with the busybox that is to be had here.
fn apply_example(space: &Space, files: &[&str]) {
    let read = |file: &&str| std::fs::read_to_string(format!("{ROOT}/examples/{file}")).unwrap();
    let manifests = files
        .iter()
        .map(read)
        .collect::<Vec<_>>()
        .join("---\n")
        .replace("busybox:1.37", BUSYBOX);
    process::stdout(
        space.command("kubectl").args(["apply", "-f", "-"]),
        manifests.as_bytes(),
    );
}

fn shell(space: &Space, pod: &str, script: &str) -> String {
    process::stdout(
        space.command("kubectl").args([
            "exec",
            "-n",
            &space.name,
            pod,
            "-c",
            "app",
            "--",
            "sh",
            "-c",
            script,
        ]),
        b"",
    )
}

fn assert_keys_reach_their_owners(space: &Space, client: &str) {
    let keys: Vec<String> = (0..40).map(|number| format!("user-{number}")).collect();
    let owners: Value = serde_json::from_str(&space.run(&format!(
        "ringway lookup ring/cache -o json {}",
        keys.join(" ")
    )))
    .unwrap();
    let owners: Vec<&str> = owners
        .as_array()
        .unwrap()
        .iter()
        .map(|found| found["members"][0].as_str().unwrap())
        .collect();
    let script = format!(
        "for key in {}; do wget -qO- --header \"X-Ring-Key: $key\" http://127.0.0.1:7700/; done",
        keys.join(" ")
    );
    assert_eq!(
        shell(space, client, &script).lines().collect::<Vec<_>>(),
        owners
    );
}

/// Lets the test call a pod's sidecar, which listens on that pod's loopback alone.
async fn way_in(space: &Space, pod: &str) -> SocketAddr {
    shell(
        space,
        pod,
        "nc -ll -p 7000 -e nc 127.0.0.1 7700 >/dev/null 2>&1 </dev/null &",
    );
    let address = format!(
        "{}:7000",
        space.get("Pod", pod).await["status"]["podIP"]
            .as_str()
            .unwrap()
    )
    .parse()
    .unwrap();
    eventually("the way in is open", async || {
        support::client::get(address, "/").await.status == 400
    })
    .await;
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn the_main_job_runs_from_install_to_keyed_traffic() {
    let (system, space) = install("charts/ringway").await;
    apply_example(
        &space,
        &[
            "cache/client.yaml",
            "cache/members.yaml",
            "cache/ring.yaml",
            "client-with-sidecar.yaml",
        ],
    );
    space.run("kubectl wait --for=condition=Ready ring/cache pod/client pod/client-with-sidecar --timeout=120s");

    let table = space.table().await;
    for row in &table.rows {
        let mut zones: Vec<char> = row
            .iter()
            .map(|name| name.chars().nth("cache-".len()).unwrap())
            .collect();
        zones.sort_unstable();
        assert_eq!(zones, ['a', 'b', 'c']);
    }
    for (member, weight) in [
        ("a-0", 2),
        ("a-2", 2),
        ("b-1", 3),
        ("c-large-0", 4),
        ("c-small-0", 2),
    ] {
        assert!(
            (table.holds(&format!("cache-{member}")) as f64 - 4096.0 * f64::from(weight) / 6.0)
                .abs()
                < 1.0
        );
    }
    for client in ["client", "client-with-sidecar"] {
        // A sidecar that started before the Ring's Role was made is backing off.
        eventually("the sidecar has the ring", async || {
            shell(
                &space,
                client,
                "wget -qO- http://127.0.0.1:7701/v1/status || true",
            )
            .contains("cache-a-0")
        })
        .await;
        assert_keys_reach_their_owners(&space, client);
    }

    let load = Load::gets(way_in(&space, "client").await);
    let history = space.history().await;
    space.run("kubectl scale statefulset/cache-a --replicas=4");
    space.settled(8).await;
    let tables = history.tables().await;
    assert!(stored::assert_paced(&tables, 5_000, |partitions| (partitions * 9).div_ceil(100)) >= 3);
    assert_eq!(stored::moves(&tables), 1024);
    assert_keys_reach_their_owners(&space, "client");

    let bytes = space.stored_bytes("cache-ring", "ring").await;
    space.run("kubectl delete pod cache-b-0");
    space.run("kubectl rollout status statefulset/cache-b");
    space.settled(8).await;
    let leader = async || system.get("Lease", "ringway").await["spec"]["holderIdentity"].clone();
    let before = leader().await;
    system.run("kubectl rollout restart deployment/ringway");
    system.run("kubectl rollout status deployment/ringway");
    eventually("a new operator leads", async || {
        leader().await.as_str().is_some_and(|now| before != now)
    })
    .await;
    space
        .edit_spec(json!({"routing": {"timeout": "20s"}}))
        .await;
    space.settled(8).await;
    assert!(
        space.stored_bytes("cache-ring", "ring").await == bytes,
        "the ring changed"
    );

    system.run("helm upgrade ringway charts/ringway --set logFormat=json --wait");
    system.run("helm rollback ringway 1 --wait");
    for set in ["a", "b", "c-large", "c-small"] {
        space.run(&format!("kubectl rollout restart statefulset/cache-{set}"));
        space.run(&format!("kubectl rollout status statefulset/cache-{set}"));
    }
    space.settled(8).await;

    system.run("helm uninstall ringway --wait");
    assert!(space.get("Ring", "cache").await.is_object());
    let packages = tempfile::tempdir().unwrap();
    process::stdout(
        tool("helm")
            .args(["package", "charts/ringway", "-d"])
            .arg(packages.path()),
        b"",
    );
    system.run(&format!(
        "helm install ringway {}/ringway-0.1.0.tgz --wait",
        packages.path().display()
    ));
    space
        .edit_spec(json!({"routing": {"timeout": "25s"}}))
        .await;
    space.settled(8).await;
    assert!(
        space.stored_bytes("cache-ring", "ring").await == bytes,
        "the ring changed"
    );
    load.assert_none_failed().await;

    a_job_calls_in_its_first_and_last_second(&space).await;
}

async fn a_job_calls_in_its_first_and_last_second(space: &Space) {
    space
        .patch(
            "Namespace",
            "default",
            json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}),
        )
        .await;
    let call = "wget -qO- --header 'X-Ring-Key: k' http://127.0.0.1:7700/";
    let confined = json!({
        "runAsUser": 1000, "runAsNonRoot": true, "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]}, "seccompProfile": {"type": "RuntimeDefault"},
    });
    let template = |script: String| {
        let container = json!({"name": "app", "image": BUSYBOX, "command": ["sh", "-ec", script], "securityContext": confined});
        let spec = json!({"restartPolicy": "Never", "automountServiceAccountToken": false, "containers": [container]});
        json!({"metadata": {"labels": {"ringway.dev/inject": "cache"}}, "spec": spec})
    };
    let job = template(format!("{call}; [ ! -e /var/run/secrets/kubernetes.io ]"));
    space
        .apply(json!({"kind": "Job", "metadata": {"name": "once"}, "spec": {"backoffLimit": 0, "template": job}}))
        .await;
    let lingering = template(format!(
        "last() {{ sleep 2; {call}; exit; }}; trap last TERM; echo up; while sleep 0.2; do :; done"
    ));
    let kept =
        json!({"kind": "Pod", "metadata": {"name": "last", "finalizers": ["ringway.dev/test"]}});
    space.apply(merged(lingering, kept)).await;

    space.run("kubectl wait --for=condition=Complete job/once --timeout=90s");
    space.run("kubectl wait --for=condition=Ready pod/last --timeout=90s");
    eventually("the trap is set", async || {
        space.run("kubectl logs last -c app").contains("up")
    })
    .await;
    space.delete("Pod", "last").await;
    let exit = async || {
        space.get("Pod", "last").await["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"].clone()
    };
    within(60.0, "the application has ended", async || {
        !exit().await.is_null()
    })
    .await;
    assert_eq!(exit().await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_store_loses_no_write_behind_injected_guards() {
    let (_system, space) = install("charts/ringway").await;
    apply_example(&space, &["store/store.yaml"]);
    space.run("kubectl wait --for=condition=Ready ring/store pod/store-client --timeout=120s");
    eventually("the client's sidecar has the ring", async || {
        shell(
            &space,
            "store-client",
            "wget -qO- http://127.0.0.1:7701/v1/status || true",
        )
        .contains("store-0")
    })
    .await;
    let writers = Writers::start(&[way_in(&space, "store-client").await]);
    shell(
        &space,
        "store-client",
        "wget -qO- --post-data hello http://127.0.0.1:7700/kv/greeting",
    );

    let settle = |members: usize| {
        space.run(&format!(
            "kubectl scale statefulset/store --replicas={members}"
        ));
        space.run(&format!(
            "kubectl wait ring/store --for=jsonpath={{.status.members}}={members} --timeout=120s"
        ));
        space.run("kubectl wait ring/store --for=condition=Balanced --timeout=120s");
    };
    settle(6);
    space.run("kubectl label pod store-4 store-5 ringway.dev/weight=0");
    space.run("ringway wait ring/store --drained store-4 store-5 --timeout 2m");
    settle(4);
    assert_eq!(find_lost(writers, &space, "store", true).await, [""; 0]);
    assert_eq!(
        shell(
            &space,
            "store-client",
            "wget -qO- http://127.0.0.1:7700/kv/greeting"
        ),
        "hello"
    );
}
