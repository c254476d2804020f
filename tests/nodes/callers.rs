//! `docs/callers.md` on real pods.

use crate::helpers::{BUSYBOX, install, shell};
use crate::support::cluster::control_plane::ControlPlane;
use crate::support::cluster::namespace::Namespace;
use crate::support::wait::eventually;
use serde_json::json;

/// Applies the sessions example, and waits for its Ring `chat`.
pub async fn install_chat() -> Namespace {
    let cluster = Namespace::named(ControlPlane::shared(), "default").await;
    // The examples' image has its name only on the first node.
    cluster.run("kubectl cordon a2 b1 b2 c1");
    let namespace = install().await.namespace;
    namespace.run("kubectl apply -f examples/sessions.yaml");
    namespace.run("kubectl wait --for=condition=Ready ring/chat pod/frontend --timeout=120s");
    namespace
}

/// Waits until requests from a pod to one of its sidecar's ports reach their keys' members.
async fn assert_reaches(caller: &Namespace, pod: &str, port: u16, home: &Namespace, ring: &str) {
    let call = |key: &str| {
        let script = format!("wget -qO- 'http://127.0.0.1:{port}/?room={key}' || :");
        shell(caller, pod, &script)
    };
    eventually("the sidecar has the ring", async || !call("any").is_empty()).await;

    let keys: Vec<String> = (0..10).map(|number| format!("room-{number}")).collect();
    for (key, lookup) in keys.iter().zip(home.lookup(ring, &keys)) {
        assert_eq!(call(key).trim(), lookup["members"][0], "{ring}: {key}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_in_another_namespace_calls_the_ring_while_it_is_listed() {
    let home = install_chat().await;
    let patch = json!({"spec": {"callers": {"namespaces": ["web"]}}});
    home.run(&format!("kubectl patch ring chat --type merge -p {patch}"));
    let web = Namespace::named(ControlPlane::shared(), "web").await;
    web.run("kubectl apply -f examples/caller-elsewhere.yaml");
    web.run("kubectl wait --for=condition=Ready pod/frontend --timeout=120s");
    assert_reaches(&web, "frontend", 7700, &home, "chat").await;

    home.patch("Ring", "chat", json!({"spec": {"callers": null}}))
        .await;
    let metrics = || shell(&web, "frontend", "wget -qO- http://127.0.0.1:7701/metrics");
    eventually("the sidecar can no longer watch the ring", async || {
        !metrics().contains("watch_age_seconds 0.0\n")
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_pod_calls_two_rings() {
    let namespace = install_chat().await;
    let lobby = json!({
        "selector": {"matchLabels": {"statefulset.kubernetes.io/pod-name": "chat-1"}},
        "port": "http",
        "replicas": 1,
        "routing": {"key": [{"query": "room"}]},
    });
    namespace
        .apply(json!({"kind": "Ring", "metadata": {"name": "lobby"}, "spec": lobby}))
        .await;
    let metadata = json!({
        "name": "both",
        "labels": {"ringway.dev/inject": "chat"},
        "annotations": {"ringway.dev/rings": "lobby=7710"},
    });
    let app = json!({"name": "app", "image": BUSYBOX, "command": ["sleep", "inf"]});
    namespace
        .apply(json!({"kind": "Pod", "metadata": metadata, "spec": {"containers": [app]}}))
        .await;
    namespace.run("kubectl wait --for=condition=Ready ring/lobby pod/both --timeout=150s");

    assert_reaches(&namespace, "both", 7700, &namespace, "chat").await;
    assert_reaches(&namespace, "both", 7710, &namespace, "lobby").await;
}
