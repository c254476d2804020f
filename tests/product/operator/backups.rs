//! Backups that are put back as Velero, Argo CD and kubectl do it, and tables that outlive their
//! Rings. `commands::restore` has the command.

use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::fast_ring;
use crate::support::process::stdout;
use crate::support::wait::eventually;
use serde_json::{Value, json};

/// Runs `ringway restore` on a saved ConfigMap.
fn restore(namespace: &Namespace, saved: &Value) {
    let mut command = namespace.command_line("ringway restore ring/cache - --yes");
    stdout(&mut command, saved.to_string().as_bytes());
}

async fn overwrite_table(namespace: &Namespace, saved: &Value, owners: Value) {
    let patch = json!({"metadata": {"ownerReferences": owners}, "binaryData": saved["binaryData"]});
    namespace.patch("ConfigMap", "cache-ring", patch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_over_a_new_rings_table_is_reported_and_the_command_adopts_it() {
    let (original, _kubelet, _operator) = three_zones(2, json!({})).await;
    original.scale("a", 3).await;
    original.wait_until_balanced(7).await;
    original.scale("a", 2).await;
    original.wait_until_balanced(6).await;
    let saved = original.get("ConfigMap", "cache-ring").await;

    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    namespace.wait_for_event("Created", "ringway restore").await;
    let live = namespace.table().await;
    assert_ne!(live.rows, original.table().await.rows);

    overwrite_table(&namespace, &saved, Value::Null).await;
    let message = namespace
        .wait_for_condition("BackupAdopted", "BackupNotAdopted")
        .await;
    assert!(message.contains("ringway restore ring/cache"), "{message}");
    assert!(namespace.table().await == live);

    restore(&namespace, &saved);
    namespace
        .wait_for_status("the notice is gone", |status| {
            condition(status, "BackupAdopted").is_null()
        })
        .await;
    let restored = namespace.table().await;
    assert_eq!(restored.rows, original.table().await.rows);

    // With its old owner, the garbage collector may get to it before the operator does.
    overwrite_table(
        &namespace,
        &saved,
        saved["metadata"]["ownerReferences"].clone(),
    )
    .await;
    namespace
        .wait_for_event("Restored", "ringway restore")
        .await;
    eventually("the live table is back", async || {
        let stored = namespace.get("ConfigMap", "cache-ring").await;
        stored.is_object() && stored["binaryData"] != saved["binaryData"]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_older_version_that_is_put_back_while_no_operator_runs_is_not_adopted_unasked() {
    let (namespace, _kubelet, mut operator) = three_zones(2, json!({})).await;
    let saved = namespace.get("ConfigMap", "cache-ring").await;
    namespace.scale("a", 3).await;
    namespace.wait_until_balanced(7).await;
    let latest_version = namespace.table().await.version;

    operator.process.terminate().await;
    overwrite_table(&namespace, &saved, Value::Null).await;
    let operator = Operator::start(&namespace);
    namespace.wait_for_condition("Ready", "TableOutdated").await;
    operator.force_reconcile().await;
    assert_eq!(namespace.table().await.version, 1);

    restore(&namespace, &saved);
    namespace.wait_for_condition("Ready", "Published").await;
    assert!(namespace.table().await.version > latest_version);
}

#[tokio::test(flavor = "multi_thread")]
async fn with_handoff_the_table_outlives_its_ring_and_the_next_adopts_it() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let wait_for_owners = async |count: usize| {
        eventually(&format!("the table has {count} owners"), async || {
            let stored = namespace.get("ConfigMap", "cache-ring").await;
            stored["metadata"]["ownerReferences"]
                .as_array()
                .map_or(0, Vec::len)
                == count
        })
        .await;
    };
    let store = json!({"handoff": {"after": "1s"}});
    namespace.edit_spec(store.clone()).await;
    wait_for_owners(0).await;
    let table = namespace.table().await;

    namespace.delete("Ring", "cache").await;
    eventually("the rest is collected", async || {
        namespace.list("ConfigMap").await.len() == 1
    })
    .await;
    namespace.apply(fast_ring(store)).await;
    namespace.wait_until_balanced(6).await;
    assert!(namespace.table().await == table);

    namespace.edit_spec(json!({"handoff": null})).await;
    wait_for_owners(1).await;
}
