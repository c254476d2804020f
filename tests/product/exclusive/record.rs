//! Records that are lost or restored, and tables that are restored.

use super::scenario::{PARTITIONS, Scenario, epoch_of, ring};
use crate::support::wait::eventually;
use serde_json::json;

async fn assert_nobody_serves(scenario: &Scenario) {
    let namespace = &scenario.namespace;
    let message = namespace
        .wait_for_condition("Exclusive", "WaitingForLeases")
        .await;
    assert!(message.contains("nobody serves"), "{message}");
    namespace.wait_for_condition("Ready", "NoOwners").await;
    assert_eq!(namespace.status().await["owners"]["unowned"], PARTITIONS);
    for pod in &scenario.pods {
        eventually("the pod owns nothing", async || {
            pod.terms().await.is_empty()
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_that_is_written_over_the_record_names_no_owner() {
    let scenario = Scenario::start(json!({"routing": {"timeout": "1s"}})).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let (key, term) = scenario.key_on(a).await;
    let backup = namespace.get("ConfigMap", "cache-owners").await;
    namespace.set_weight("a", "0").await;
    eventually("a owns nothing", async || a.terms().await.is_empty()).await;

    // With no operator to put it right, the guards alone must see through it.
    scenario.operator.process.signal("STOP");
    let annotations = &backup["metadata"]["annotations"];
    let restored =
        json!({"metadata": {"annotations": annotations}, "binaryData": backup["binaryData"]});
    namespace.patch("ConfigMap", "cache-owners", restored).await;
    for pod in &scenario.pods {
        eventually("the guard has read it", async || {
            pod.sidecar.metric("lease_left_seconds").await == 0.0
        })
        .await;
    }
    assert_eq!(a.call(term).await.status, 421);
    scenario.operator.process.signal("CONT");

    assert_nobody_serves(&scenario).await;
    assert!(scenario.record().await["lastEpoch"].as_u64().unwrap() >= term.1);
    let response = scenario.sidecar.get(&key).await;
    assert_eq!(response.error(), (503, "no-owner"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ring_that_is_deleted_and_made_again_waits_for_the_leases_of_the_first() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;

    namespace.delete("Ring", "cache").await;
    eventually("the record is collected", async || {
        namespace.get("ConfigMap", "cache-owners").await.is_null()
    })
    .await;
    namespace
        .apply(ring(json!({"exclusive": {"lease": "1s"}})))
        .await;

    assert_nobody_serves(&scenario).await;
    assert_eq!(scenario.record().await["longestLease"], 60_000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_table_changes_owners_as_any_move_does() {
    let scenario = Scenario::start(json!({})).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let (key, term) = scenario.key_on(a).await;
    let backup = tempfile::NamedTempFile::new().unwrap();
    let saved = namespace.run("kubectl get configmaps -l ringway.dev/ring=cache -o yaml");
    std::fs::write(&backup, saved).unwrap();

    namespace.set_weight("a", "0").await;
    eventually("a owns nothing", async || a.terms().await.is_empty()).await;
    let moved_in = epoch_of(&scenario.sidecar.get(&key).await);
    namespace
        .edit_spec(json!({"rebalance": {"paused": true}}))
        .await;
    namespace.set_weight("a", "1").await;
    namespace.wait_for_condition("Balanced", "Paused").await;
    let path = backup.path().display();
    namespace.run(&format!("ringway restore ring/cache {path} --yes"));

    // Its partitions may come back one by one.
    eventually("a owns the key again", async || {
        let terms = a.terms().await;
        terms.iter().any(|&(partition, _)| partition == term.0)
    })
    .await;
    let response = scenario.sidecar.get(&key).await;
    assert_eq!(response.member(), "a");
    assert!(epoch_of(&response) > moved_in);
    assert_eq!(a.call(term).await.status, 421);
}
