//! Real pods on the oldest supported Kubernetes, which cannot inject. `tests/oldest/run` runs this.
#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

// Shared with the tests on the newest release, which use more of them.
#[allow(dead_code)]
#[path = "../pods/helpers.rs"]
mod helpers;
#[allow(dead_code)]
#[path = "../pods/propagation.rs"]
mod propagation;

use helpers::{expose_sidecar, install};
use propagation::wait_until_sidecars_are_current;
use support::cluster::namespace::Namespace;
use support::cluster::ring::condition;
use support::process::{output, ringway, stdout};
use support::store_writers::{HeldBy, Writers};
use support::wait::eventually;

const STORE: &str = "examples/store/store.yaml";
const ADVICE: &str = "ringway inject -f FILE --image IMAGE";

#[tokio::test(flavor = "multi_thread")]
async fn the_label_draws_a_warning_and_written_sidecars_serve_a_store() {
    let namespace = install().await.namespace;
    assert_is_the_oldest_release(&namespace).await;

    let example = std::fs::read_to_string(STORE).unwrap();
    let (ring_and_members, client) = example.rsplit_once("---\n").unwrap();
    for manifests in [ring_and_members, client] {
        eventually("the label draws a warning", async || {
            apply(&namespace, "--dry-run=server", manifests).contains(ADVICE)
        })
        .await;
    }
    assert_the_other_checks_work(&namespace, client);
    assert_eq!(apply(&namespace, "", &inject(&example)), "");

    namespace.run("kubectl wait --for=condition=Ready ring/store pod/store-client --timeout=120s");
    wait_until_sidecars_are_current(&namespace).await;
    let writers = Writers::start(&[expose_sidecar(&namespace, "store-client").await]);
    writers.wait_for_enough_writes().await;

    // The member that leaves is held by its hook until it has handed over.
    scale_and_balance(&namespace, 4);
    scale_and_balance(&namespace, 3);
    namespace.run("kubectl wait --for=delete pod/store-3 --timeout=120s");
    let lost = writers
        .find_lost(&namespace, "store", HeldBy::Majority)
        .await;
    assert!(lost.is_empty(), "{lost:?}");
    let ring = namespace.get("Ring", "store").await;
    let soundness = condition(&ring["status"], "HandoffsSound");
    assert_eq!(soundness["reason"], "Sound", "{soundness}");
}

async fn assert_is_the_oldest_release(namespace: &Namespace) {
    let server = namespace.client.apiserver_version().await.unwrap();
    assert!(server.git_version.starts_with("v1.33."), "{server:?}");
    let node = namespace.get("Node", "node-a").await;
    let kubelet = &node["status"]["nodeInfo"]["kubeletVersion"];
    assert!(kubelet.as_str().unwrap().starts_with("v1.33."), "{kubelet}");
}

fn assert_the_other_checks_work(namespace: &Namespace, client: &str) {
    let clashing = format!("{client}      ports: [{{containerPort: 7700}}]\n");
    let warning = apply(namespace, "--dry-run=server", &inject(&clashing));
    assert!(
        warning.contains("another container use port 7700"),
        "{warning}"
    );
}

fn inject(manifests: &str) -> String {
    let arguments = ["inject", "-f", "-", "--image", "localhost/ringway:0.1.0"];
    stdout(ringway().args(arguments), manifests.as_bytes())
}

/// Returns the warnings.
fn apply(namespace: &Namespace, flags: &str, manifests: &str) -> String {
    let mut kubectl = namespace.command_line(&format!("kubectl apply {flags} -f -"));
    let applied = output(&mut kubectl, manifests.as_bytes());
    let warnings = String::from_utf8(applied.stderr).unwrap();
    assert!(applied.status.success(), "{warnings}");
    warnings
}

fn scale_and_balance(namespace: &Namespace, members: usize) {
    namespace.run(&format!(
        "kubectl scale statefulset/store --replicas={members}"
    ));
    namespace.run(&format!(
        "kubectl wait ring/store --for=jsonpath={{.status.members}}={members} --timeout=120s"
    ));
    namespace.run("kubectl wait ring/store --for=condition=Balanced --timeout=120s");
}
