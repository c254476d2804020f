//! The store example, scaled up and down by `kubectl scale` alone.

use crate::helpers::{expose_sidecar, install};
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::store_writers::{HeldBy, Writers};

#[tokio::test(flavor = "multi_thread")]
async fn the_store_loses_no_write_behind_injected_guards() {
    let namespace = install().await.namespace;
    namespace.run("kubectl apply -f examples/store/store.yaml");
    namespace.run("kubectl wait --for=condition=Ready ring/store pod/store-client --timeout=120s");
    wait_until_sidecars_are_current(&namespace).await;

    let writers = Writers::start(&[expose_sidecar(&namespace, "store-client").await]);
    writers.wait_for_enough_writes().await;

    // Three of the six go at once, and some partitions have no replica on any other pod.
    scale_and_balance(&namespace, 6);
    scale_and_balance(&namespace, 3);
    namespace.run("kubectl wait --for=delete pod/store-3 pod/store-4 pod/store-5 --timeout=120s");

    let lost = writers
        .find_lost(&namespace, "store", HeldBy::Majority)
        .await;
    assert!(lost.is_empty(), "{lost:?}");
    let ring = namespace.get("Ring", "store").await;
    let soundness = condition(&ring["status"], "HandoffsSound");
    assert_eq!(soundness["reason"], "Sound", "{soundness}");

    // No registry is in reach, so this one's image cannot be run.
    namespace.run("kubectl apply --dry-run=server -f examples/store-python/store.yaml");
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
