//! The chart on a real API server: its values, its RBAC and its injection.

use crate::operator_members::populate;
use crate::support::cluster::{Space, tool};
use crate::support::fleet::{self, Fleet};
use crate::support::process::{output, stderr, stdout};
use crate::support::{eventually, merged};
use serde_json::{Value, json};

/// `kubectl apply` of the rendered chart, confined to the namespace.
async fn install(space: &Space) {
    let values = format!(
        "--set watchNamespaces={{{}}} --set crd.install=false --set replicas=0",
        space.name
    );
    let rendered = space.run(&format!("helm template ringway charts/ringway {values}"));
    stdout(
        space.command("kubectl").args(["apply", "-f", "-"]),
        rendered.as_bytes(),
    );
    eventually("the policies apply", async || {
        let (pod, warning) = admitted(
            space,
            json!({"metadata": {"annotations": {"ringway.dev/guard": "x"}}}),
        );
        pod["spec"]["initContainers"].is_array() && !warning.is_empty()
    })
    .await;
}

/// A labelled pod as the API server would store it, and any warning.
fn admitted(space: &Space, patch: Value) -> (Value, String) {
    let labelled =
        json!({"apiVersion": "v1", "metadata": {"labels": {"ringway.dev/inject": "cache"}}});
    let pod = merged(merged(fleet::pod("app", "a"), labelled), patch);
    let mut command = space.command("kubectl");
    let output = output(
        command.args([
            "create",
            "-n",
            &space.name,
            "--dry-run=server",
            "-o",
            "json",
            "-f",
            "-",
        ]),
        pod.to_string().as_bytes(),
    );
    let warning = String::from_utf8(output.stderr).unwrap();
    (
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{warning}")),
        warning,
    )
}

#[test]
fn a_misspelt_value_is_refused_and_an_old_cluster_gets_lines_to_paste() {
    assert!(
        stderr(
            tool("helm").args(["template", "charts/ringway", "--set", "image.tga=1"]),
            b""
        )
        .contains("tga")
    );
    let render = |version| {
        stdout(
            tool("helm").args(["template", "charts/ringway", "--kube-version", version]),
            b"",
        )
    };
    assert!(
        render("1.36.0").contains("MutatingAdmissionPolicy")
            && !render("1.33.0").contains("AdmissionPolicy")
    );
    let notes = stdout(
        tool("helm").args([
            "install",
            "ringway",
            "charts/ringway",
            "--dry-run=client",
            "--set",
            "injection.enabled=false",
        ]),
        b"",
    );
    let lines = &notes[notes.rfind("  initContainers:").unwrap()..notes.rfind("and send").unwrap()];
    assert_eq!(
        serde_saphyr::from_str::<Value>(lines).unwrap()["initContainers"][0]["restartPolicy"],
        "Always"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn injection_only_adds_and_annotations_stay_data() {
    let space = Space::new().await;
    install(&space).await;
    let own = json!({"spec": {"automountServiceAccountToken": false, "initContainers": [{"name": "init", "image": "x"}], "volumes": [{"name": "v", "emptyDir": {}}]}});
    let (plain, _) = admitted(
        &space,
        json!({"metadata": {"labels": {"ringway.dev/inject": null}}, "spec": own["spec"]}),
    );
    let (injected, _) = admitted(&space, own);
    let mut spec = injected["spec"].clone();
    assert_eq!(
        admitted(&space, json!({"spec": spec})).0["spec"],
        spec,
        "a second pass changes nothing"
    );
    assert_eq!(
        spec["initContainers"].as_array_mut().unwrap().remove(0)["args"][1],
        "--ring=cache"
    );
    spec["volumes"].as_array_mut().unwrap().pop();
    assert_eq!(spec, plain["spec"]);

    let sidecar = |annotations: Value| {
        let (pod, warning) = admitted(&space, json!({"metadata": {"annotations": annotations}}));
        (pod["spec"]["initContainers"][0].clone(), warning)
    };
    let (set, warning) = sidecar(
        json!({"ringway.dev/proxy-port": "9000", "ringway.dev/admin-port": "9001", "ringway.dev/cpu-request": "2", "ringway.dev/memory-limit": "24Mi"}),
    );
    assert_eq!(
        (
            &set["args"][2],
            &set["startupProbe"]["httpGet"]["port"],
            &*warning
        ),
        (&json!("--listen=127.0.0.1:9000"), &json!(9001), "")
    );
    assert_eq!(
        set["resources"],
        json!({"requests": {"cpu": "2", "memory": "24Mi"}, "limits": {"cpu": "2", "memory": "24Mi"}})
    );
    let (ignored, warning) = sidecar(
        json!({"ringway.dev/proxy-port": "$(RINGWAY_POD) --access-log", "ringway.dev/cpu-limit": "lots"}),
    );
    assert_eq!(
        (&ignored["args"], &ignored["resources"]),
        (
            &injected["spec"]["initContainers"][0]["args"],
            &injected["spec"]["initContainers"][0]["resources"]
        )
    );
    assert!(
        warning.contains("ringway.dev/proxy-port, ringway.dev/cpu-limit is ignored"),
        "{warning}"
    );

    assert!(
        sidecar(json!({"ringway.dev/proxy-port": "7701"}))
            .1
            .contains("must all differ")
    );

    let guaranteed = json!([{"name": "app", "image": "x", "resources": {"limits": {"cpu": "1", "memory": "1Gi"}}}]);
    assert_eq!(
        admitted(&space, json!({"spec": {"containers": guaranteed}})).0["status"]["qosClass"],
        "Guaranteed"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn confined_to_roles_the_operator_works_and_a_sidecar_can_only_read_its_ring() {
    let space = Space::new().await;
    install(&space).await;
    let account = space.as_account("ringway");
    let (_fleet, _operator) = (Fleet::start(&space), account.operator());
    populate(&space, 1, json!({})).await;
    assert!(
        space
            .expect("MembersValid", "PodLabelsOnly")
            .await
            .contains("may not read Nodes")
    );
    assert!(
        stderr(
            account
                .command("kubectl")
                .args(["get", "configmaps", "-n", "default"]),
            b""
        )
        .contains("Forbidden")
    );

    space
        .apply(json!({"kind": "ConfigMap", "metadata": {"name": "private"}}))
        .await;
    let pod = space.as_account("default");
    assert_eq!(pod.sidecar(&[]).await.get("k").await.status, 200);
    for line in [
        "get configmap private",
        "get configmaps",
        "get pods",
        "delete configmap cache-ring",
        "label configmap cache-endpoints a=b",
        "create configmap x",
    ] {
        let refusal = stderr(
            pod.command("kubectl")
                .args(["-n", &space.name])
                .args(line.split(' ')),
            b"",
        );
        assert!(refusal.contains("forbidden"), "{line}: {refusal}");
    }
}
