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
#[path = "../pods/scaling.rs"]
mod scaling;

use helpers::install;
use support::cluster::namespace::Namespace;
use support::process::{output, ringway, stdout};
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

    // The member that leaves is held by its hook until it has handed over.
    scaling::assert_store_loses_no_write(&namespace, 4).await;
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
