//! The ring is the state, whatever happens to its ConfigMaps.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::{create_ring, three_zones};
use crate::support::manifests::{fast_ring, merged, stateful_set};
use crate::support::net::curl::curl;
use crate::support::net::load::Load;
use crate::support::net::relay::Mode;
use crate::support::process::stdout;
use crate::support::wait::eventually;
use serde_json::{Value, json};

/// A patch that makes an object look like someone else's.
fn disowned() -> Value {
    json!({"metadata": {"labels": null, "ownerReferences": null}})
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_that_is_deleted_or_edited_is_put_back() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let first_version = namespace.get("ConfigMap", "cache-ring").await["binaryData"].take();
    namespace.scale("a", 3).await;
    namespace.wait_until_balanced(7).await;
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    for (name, key) in [("cache-ring", "ring"), ("cache-endpoints", "endpoints")] {
        let bytes = namespace.stored_bytes(name, key).await;
        let is_restored = async || namespace.stored_bytes(name, key).await == bytes;
        namespace.delete("ConfigMap", name).await;
        eventually("the deletion is undone", is_restored).await;

        let mut damage = disowned();
        damage["binaryData"] = json!({key: "AAAA"});
        namespace.patch("ConfigMap", name, damage).await;
        eventually("the edit is undone", is_restored).await;
    }

    let table = namespace.table().await;
    namespace
        .patch(
            "ConfigMap",
            "cache-ring",
            json!({"binaryData": first_version}),
        )
        .await;
    eventually("the old version is undone", async || {
        namespace.table().await == table && sidecar.status().await["version"] == table.version
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sidecars_are_not_sent_the_managed_fields_of_the_endpoints() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    namespace.scale("a", 2).await;
    namespace.wait_until_balanced(4).await;

    let endpoints = namespace.get("ConfigMap", "cache-endpoints").await;
    assert!(endpoints["metadata"]["managedFields"].is_null());
    // The table's show whether it is a restored copy.
    let table = namespace.get("ConfigMap", "cache-ring").await;
    assert!(table["metadata"]["managedFields"].is_array());
}

/// Deletes the table while no operator runs, and starts another.
async fn lose_table(namespace: &Namespace, mut operator: Operator) -> Operator {
    operator.process.terminate().await;
    namespace.delete("ConfigMap", "cache-ring").await;
    Operator::start(namespace)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_table_comes_back_only_from_a_sidecars_copy_or_an_explicit_rebuild() {
    let (namespace, _kubelet, operator) = three_zones(2, json!({})).await;
    namespace.set_weight("a-0", "2").await;
    namespace
        .wait_for_status("the table has changed", |status| {
            status["version"].as_u64() > Some(1)
        })
        .await;
    namespace.wait_until_balanced(6).await;
    let table = namespace.table().await;
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    let operator = lose_table(&namespace, operator).await;
    namespace.wait_for_condition("Ready", "RingLost").await;
    operator.force_reconcile().await;
    assert!(namespace.get("ConfigMap", "cache-ring").await.is_null());

    let copy = tempfile::NamedTempFile::new().unwrap();
    let copy_path = copy.path().to_str().unwrap();
    let url = format!("http://{}/v1/ring", sidecar.admin);
    stdout(&mut curl(&[&url, "-o", copy_path]), b"");
    namespace.run(&format!(
        "kubectl create configmap cache-ring --from-file=ring={copy_path}"
    ));
    namespace.wait_for_condition("Ready", "Published").await;
    let adopted = namespace.table().await;
    assert!(adopted.rows == table.rows);
    assert_eq!(adopted.version, table.version + 1000);

    let _operator = lose_table(&namespace, operator).await;
    let advice = namespace.wait_for_condition("Ready", "RingLost").await;
    namespace.run_advice(&advice);
    sidecar
        .wait_for_status("the sidecar has the rebuilt ring", |status| {
            status["version"] == 1
        })
        .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sidecars_follow_a_ring_that_is_deleted_and_made_anew() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    namespace.scale("a", 2).await;
    namespace.wait_until_balanced(4).await;
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    namespace.delete("Ring", "cache").await;
    namespace.apply(fast_ring(json!({"partitions": 100}))).await;
    sidecar
        .wait_for_status("the sidecar follows", |status| status["partitions"] == 100)
        .await;
    assert_eq!(sidecar.status().await["version"], 1);
    load.assert_none_failed().await;

    namespace.delete("Ring", "cache").await;
    eventually("all is collected", async || {
        namespace.list("ConfigMap").await.is_empty() && namespace.list("Role").await.is_empty()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_backup_is_adopted_and_nothing_moves() {
    let (original, _kubelet, _operator) = three_zones(2, json!({})).await;
    original.scale("a", 3).await;
    original.wait_until_balanced(7).await;

    let restored = Namespace::new().await;
    let _restored_kubelet = FakeKubelet::start(&restored);
    let _restored_operator = Operator::start(&restored);
    let as_in_a_backup = json!({
        "metadata": {
            "uid": null,
            "namespace": null,
            "resourceVersion": null,
            "ownerReferences": null,
            "managedFields": null,
        },
    });
    for name in ["cache-ring", "cache-endpoints"] {
        let config_map = original.get("ConfigMap", name).await;
        restored
            .apply(merged(config_map, as_in_a_backup.clone()))
            .await;
    }
    let ring = restored.apply(fast_ring(json!({}))).await;
    restored.wait_for_condition("Frozen", "ZoneDown").await;

    for (zone, pods) in [("a", 3), ("b", 2), ("c", 2)] {
        restored.apply(stateful_set(zone, pods)).await;
    }
    restored.wait_until_balanced(7).await;
    assert!(restored.table().await.rows == original.table().await.rows);
    let adopted = restored.get("ConfigMap", "cache-ring").await;
    assert_eq!(
        adopted["metadata"]["ownerReferences"][0]["uid"],
        ring["metadata"]["uid"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_or_a_role_that_is_someone_elses_is_left_alone() {
    let namespace = Namespace::new().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let mut operator = Operator::start(&namespace);
    let theirs = json!({
        "kind": "ConfigMap",
        "metadata": {"name": "cache-endpoints"},
        "data": {"a": "b"},
    });
    let theirs = namespace.apply(theirs).await;
    namespace.apply(stateful_set("a", 1)).await;
    namespace.apply(fast_ring(json!({}))).await;

    let message = namespace.wait_for_condition("Ready", "NameConflict").await;
    assert!(message.contains("ConfigMap cache-endpoints"), "{message}");
    assert_eq!(namespace.list("ConfigMap").await.len(), 1);
    assert_eq!(namespace.get("ConfigMap", "cache-endpoints").await, theirs);
    namespace.delete("ConfigMap", "cache-endpoints").await;
    namespace.wait_until_balanced(1).await;

    let sidecar = namespace.sidecar().await;
    operator.process.terminate().await;
    namespace
        .patch("Role", "cache-ring-reader", disowned())
        .await;
    let _operator = Operator::start(&namespace);
    let message = namespace.wait_for_condition("Ready", "NameConflict").await;
    assert!(message.contains("Role cache-ring-reader"), "{message}");

    let address = async || sidecar.status().await["members"][0]["address"].take();
    let old_address = address().await;
    namespace.delete("Pod", "a-0").await;
    eventually("the new address is published all the same", async || {
        address().await != old_address
    })
    .await;
    assert_eq!(sidecar.get("k").await.status, 200);
}

/// The ConfigMaps that hold parts of a table.
async fn part_names(namespace: &Namespace) -> Vec<String> {
    let config_maps = namespace.list("ConfigMap").await;
    config_maps
        .iter()
        .map(|config_map| config_map["metadata"]["name"].as_str().unwrap().to_owned())
        .filter(|name| name != "cache-ring" && name != "cache-endpoints")
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_table_spills_survives_a_crash_between_writes_and_leaves_nothing_behind() {
    /// In base64, this table's first part has 1.3 MB, and both have 2.1 MB.
    const BYTES_FOR_ONE_PART: usize = 1_700_000;
    let namespace = Namespace::new().await;
    let (relayed, relay) = namespace.through_relay().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let operator = Operator::start(&relayed);
    let spec = json!({"partitions": 1 << 20, "rebalance": {"maxMoves": "100%"}});
    create_ring(&namespace, 3, spec).await;
    let part_count = async || part_names(&namespace).await.len();
    assert_eq!(part_count().await, 2);
    // As a pod would be: with only what the reader Role grants.
    let sidecar = namespace.as_account("default").sidecar().await;
    let load = Load::gets(sidecar.address).await;

    // The operator dies with one part of the next version written, and the head not.
    relay.set(Mode::HoldAfter(relay.bytes_sent() + BYTES_FOR_ONE_PART));
    namespace.set_weight("a-0", "2").await;
    eventually("a new part is written", async || part_count().await > 2).await;
    drop(operator);
    relay.set(Mode::Cut);
    assert_eq!(part_count().await, 3);
    assert!(
        namespace
            .run("ringway show ring/cache")
            .contains("1048576 partitions")
    );

    namespace.set_weight("a-0", "6").await;
    let _operator = Operator::with_new_lease(&namespace);
    sidecar
        .wait_for_status("the sidecar has the new table", |status| {
            status["members"][0]["replicas"] == 3 << 18
        })
        .await;
    // A later version would replace the part that is deleted below, so wait for the last.
    namespace
        .wait_for_status("a version is reported", |status| {
            status["version"].as_u64() > Some(1)
        })
        .await;
    namespace.wait_until_balanced(9).await;
    eventually("the leftovers are gone", async || {
        let head = namespace.get("ConfigMap", "cache-ring").await;
        let parts: Value = serde_json::from_str(head["data"]["parts"].as_str().unwrap()).unwrap();
        parts["count"] == part_count().await
    })
    .await;

    let part = part_names(&namespace).await.remove(0);
    namespace.delete("ConfigMap", &part).await;
    eventually("the part is back", async || {
        namespace.get("ConfigMap", &part).await.is_object()
    })
    .await;
    load.assert_none_failed().await;
}
