//! The `preStop` hook that holds a guarded pod while it hands its partitions over.

use super::admission::{Admitted, admit, namespace_with_chart};
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::manifests::{fast_ring, merged, pod};
use serde_json::{Value, json};

const OWN_HOOK_WARNING: &str = "is kept in place of the injected one";

#[tokio::test(flavor = "multi_thread")]
async fn a_guarded_pod_gets_the_hook_and_keeps_its_own() {
    let namespace = namespace_with_chart().await;
    assert_only_guarded_pods_get_the_hook(&namespace);
    assert_other_hooks_are_kept(&namespace);
    assert_only_the_applications_own_hook_draws_a_warning(&namespace);
}

/// The warning goes to whoever creates the pod, which is seldom a person.
#[tokio::test(flavor = "multi_thread")]
async fn the_ring_names_the_pods_that_would_draw_the_warning() {
    let namespace = Namespace::new().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);
    for (name, hook) in [
        ("waits-first", waiting_hook()),
        ("stops-at-once", own_hook()),
    ] {
        let mut pod = pod(name, "a");
        pod["metadata"]["annotations"] = json!({"ringway.dev/guard": "8080"});
        pod["spec"]["containers"][0]["lifecycle"] = hook["lifecycle"].clone();
        namespace.apply(pod).await;
    }
    let spec = json!({
        "partitions": 12,
        "handoff": {"path": "/handoff"},
        "routing": {"write": "Quorum"},
    });
    namespace.apply(fast_ring(spec)).await;

    let message = namespace
        .wait_for_condition("HandoffsSound", "OwnPreStopHook")
        .await;
    assert!(message.contains("stops-at-once"), "{message}");
    assert!(!message.contains("waits-first"), "{message}");
}

fn assert_only_guarded_pods_get_the_hook(namespace: &Namespace) {
    for annotations in [json!({}), json!({"ringway.dev/guard": "http"})] {
        let containers = [container("a", json!({})), container("b", own_hook())];
        let admitted = admit_containers(namespace, annotations, &containers);
        assert_eq!(lifecycle(&admitted, 0), &Value::Null);
        assert!(!admitted.warning().contains(OWN_HOOK_WARNING));
    }

    let annotations = json!({"ringway.dev/guard": "8080", "ringway.dev/admin-port": "9001"});
    let containers = [container("a", json!({})), container("b", json!({}))];
    let admitted = admit_containers(namespace, annotations, &containers);
    assert_eq!(lifecycle(&admitted, 0), &injected_hook(9001));
    assert_eq!(lifecycle(&admitted, 1), &injected_hook(9001));
    assert_eq!(admitted.sidecar()["lifecycle"], Value::Null);
    assert_eq!(admitted.warning(), "");
}

fn assert_other_hooks_are_kept(namespace: &Namespace) {
    let post_start = json!({"postStart": {"exec": {"command": ["true"]}}});
    let containers = [
        container("own", own_hook()),
        container("started", json!({"lifecycle": post_start})),
        container("empty", json!({"lifecycle": {}})),
    ];
    let admitted = admit_guarded(namespace, &containers);
    assert_eq!(lifecycle(&admitted, 0), &own_hook()["lifecycle"]);
    let both = merged(post_start, injected_hook(7701));
    assert_eq!(lifecycle(&admitted, 1), &both);
    assert_eq!(lifecycle(&admitted, 2), &injected_hook(7701));
}

fn assert_only_the_applications_own_hook_draws_a_warning(namespace: &Namespace) {
    let on_port = |port: u16| json!({"ports": [{"containerPort": port}]});
    let logs = container("logs", merged(own_hook(), on_port(9090)));
    let warning_for = |app: Value| {
        let containers = [container("app", app), logs.clone()];
        admit_guarded(namespace, &containers).warning()
    };

    assert_eq!(warning_for(on_port(8080)), "");
    let by_hand = json!({"lifecycle": injected_hook(7701)});
    assert_eq!(warning_for(merged(by_hand, on_port(8080))), "");
    assert_eq!(warning_for(merged(waiting_hook(), on_port(8080))), "");

    let warning = warning_for(merged(own_hook(), on_port(8080)));
    let expected = format!("container app {OWN_HOOK_WARNING}");
    assert!(warning.contains(&expected), "{warning}");

    // No container declares the guarded port, so either may be the application.
    let warning = warning_for(json!({}));
    let expected = format!("container logs {OWN_HOOK_WARNING}");
    assert!(warning.contains(&expected), "{warning}");
}

fn admit_guarded(namespace: &Namespace, containers: &[Value]) -> Admitted {
    admit_containers(namespace, json!({"ringway.dev/guard": "8080"}), containers)
}

fn admit_containers(namespace: &Namespace, annotations: Value, containers: &[Value]) -> Admitted {
    let spec = json!({"containers": containers});
    let patch = json!({"metadata": {"annotations": annotations}, "spec": spec});
    admit(namespace, patch)
}

fn container(name: &str, patch: Value) -> Value {
    merged(json!({"name": name, "image": "x"}), patch)
}

fn lifecycle(admitted: &Admitted, container: usize) -> &Value {
    &admitted.pod["spec"]["containers"][container]["lifecycle"]
}

fn own_hook() -> Value {
    json!({"lifecycle": {"preStop": {"exec": {"command": ["stop"]}}}})
}

/// As `docs/injection.md` shows it.
fn waiting_hook() -> Value {
    let command = [
        "sh",
        "-c",
        "wget -qO- http://127.0.0.1:7701/v1/prestop; stop",
    ];
    json!({"lifecycle": {"preStop": {"exec": {"command": command}}}})
}

fn injected_hook(port: u16) -> Value {
    json!({"preStop": {"httpGet": {"path": "/v1/prestop", "port": port, "scheme": "HTTP"}}})
}
