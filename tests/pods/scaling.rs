//! Scales the store example under writes.

use crate::helpers::expose_sidecar;
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::store_writers::{HeldBy, Writers};

const FIRST_MEMBERS: usize = 3;

/// Waits for the example, scales it up to `members` and back, and checks every write.
pub async fn assert_store_loses_no_write(namespace: &Namespace, members: usize) {
    namespace.run("kubectl wait --for=condition=Ready ring/store pod/store-client --timeout=120s");
    wait_until_sidecars_are_current(namespace).await;
    let writers = Writers::start(&[expose_sidecar(namespace, "store-client").await]);
    writers.wait_for_enough_writes().await;

    scale_and_balance(namespace, members);
    scale_and_balance(namespace, FIRST_MEMBERS);
    for ordinal in FIRST_MEMBERS..members {
        namespace.run(&format!(
            "kubectl wait --for=delete pod/store-{ordinal} --timeout=120s"
        ));
    }

    let lost = writers
        .find_lost(namespace, "store", HeldBy::Majority)
        .await;
    assert!(lost.is_empty(), "{lost:?}");
    let ring = namespace.get("Ring", "store").await;
    let soundness = condition(&ring["status"], "HandoffsSound");
    assert_eq!(soundness["reason"], "Sound", "{soundness}");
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
