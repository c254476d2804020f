//! `restore`, with a real API server and operator.

mod backups;

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::{create_ring, three_zones};
use crate::support::manifests::ready_pods;
use crate::support::net::curl::curl;
use crate::support::net::load::Load;
use crate::support::process::{Process, output, stderr, stdout};
use crate::support::ring_file::RingFile;
use crate::support::stored_table::StoredTable;
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::fs;
use std::path::Path;
use std::process::Command;

fn restore(namespace: &Namespace, backup: impl AsRef<Path>) -> Command {
    let mut command = namespace.command_line("ringway restore ring/cache");
    command.arg(backup.as_ref());
    command
}

/// Restores a backup that is given on standard input, and returns what is printed.
fn restore_from_input(namespace: &Namespace, backup: &[u8]) -> String {
    stdout(restore(namespace, "-").arg("--yes"), backup)
}

fn read_table(path: &Path) -> StoredTable {
    StoredTable::read(&fs::read(path).unwrap()).unwrap()
}

/// Keeps the operator from moving anything, so that a restored table stays as it is.
async fn pause(namespace: &Namespace) {
    let paused = json!({"rebalance": {"paused": true}});
    namespace.edit_spec(paused).await;
    namespace
        .wait_for_status("the pause is seen", Value::is_object)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_replaces_the_live_table_only_after_a_yes() {
    let (namespace, _kubelet, operator) = three_zones(2, json!({})).await;
    let saved = namespace.table().await;
    let backup = tempfile::NamedTempFile::new().unwrap();
    let manifests = namespace.run("kubectl get configmaps,rings,pods -o yaml");
    fs::write(&backup, manifests).unwrap();

    namespace.scale("a", 3).await;
    namespace.wait_until_balanced(7).await;
    pause(&namespace).await;
    let annotated = json!({"metadata": {"annotations": {"team": "shop"}}});
    namespace.patch("ConfigMap", "cache-ring", annotated).await;
    let live = namespace.table().await;
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    let on_new_member = |row: &&Vec<String>| row.iter().any(|member| member == "a-2");
    let moved = live.rows.iter().filter(on_new_member).count();
    for answer in ["", "\n", "no\n", "yes please\n"] {
        let refused = output(&mut restore(&namespace, &backup), answer.as_bytes());
        assert!(!refused.status.success(), "{answer:?}");
        let preview = String::from_utf8(refused.stdout).unwrap();
        let change = format!("{moved} of 256 partitions get other members");
        assert!(preview.contains(&change), "{preview}");
        assert!(preview.contains("Members that go: a-2"), "{preview}");
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut unread = restore(&namespace, &backup);
    let unread = unread.arg("--yes").stdout(writer).output().unwrap();
    assert!(!unread.status.success(), "a closed pipe is no success");
    assert!(namespace.table().await == live);

    // The table moves on while the question is open.
    let mut asking = Process::start_with_input(&mut restore(&namespace, &backup));
    asking.wait_for_log("Members that go").await;
    namespace.set_weight("b-0", "2").await;
    eventually("there is a later version", async || {
        namespace.table().await.version > live.version
    })
    .await;
    asking.send_line("yes");
    assert!(asking.wait_for_exit().await.success());

    operator.force_reconcile().await;
    let restored = namespace.table().await;
    assert!(restored.rows == saved.rows);
    assert!(restored.version > live.version + 1);
    sidecar
        .wait_for_status("the sidecar follows", |status| {
            status["version"] == restored.version
        })
        .await;
    let stored = namespace.get("ConfigMap", "cache-ring").await;
    assert_eq!(stored["metadata"]["annotations"]["team"], "shop");
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_table_is_restored_from_a_sidecars_copy() {
    let (namespace, _kubelet, mut operator) = three_zones(1, json!({})).await;
    let saved = namespace.table().await;
    let sidecar = namespace.sidecar().await;
    let url = format!("http://{}/v1/ring", sidecar.admin);
    let copy = output(&mut curl(&[&url]), b"").stdout;

    for damage in [None, Some(json!({"binaryData": {"ring": "AAAA"}}))] {
        let version = namespace.table().await.version;
        operator.process.terminate().await;
        match damage {
            Some(damage) => namespace.patch("ConfigMap", "cache-ring", damage).await,
            None => namespace.delete("ConfigMap", "cache-ring").await,
        }
        operator = Operator::start(&namespace);
        namespace.wait_for_condition("Ready", "RingLost").await;

        let printed = restore_from_input(&namespace, &copy);
        assert!(printed.contains("no live table to compare"), "{printed}");
        namespace.wait_for_condition("Ready", "Published").await;
        assert!(namespace.table().await.rows == saved.rows);
        sidecar
            .wait_for_status("the sidecar follows", |status| {
                status["version"] == version + 1000
            })
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_reports_the_partitions_that_a_restore_moves() {
    let spec = json!({"replicas": 1, "partitions": 12, "handoff": {"after": "1s"}});
    let (namespace, _kubelet, _operator) = three_zones(1, spec).await;
    let saved = namespace.table().await;
    let backup = namespace.stored_bytes("cache-ring", "ring").await.unwrap();
    namespace.scale("a", 2).await;
    namespace.wait_until_balanced(4).await;
    pause(&namespace).await;
    let live = namespace.table().await;
    let pairs = saved.rows.iter().zip(&live.rows);
    let moved = pairs.filter(|(saved, live)| saved != live).count();
    assert!(moved > 0);

    let printed = restore_from_input(&namespace, &backup);
    let warning = format!("{moved} partitions may lack writes");
    assert!(printed.contains(&warning), "{printed}");
    let message = namespace
        .wait_for_condition("HandoffsSound", "DataMayBeMissing")
        .await;
    let count = format!("{moved} partitions");
    assert!(message.starts_with(&count), "{message}");
    assert!(namespace.table().await.rows == saved.rows);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spilled_table_of_another_cluster_is_restored_and_a_sidecar_follows() {
    let original = Namespace::new().await;
    let large = RingFile::new(json!({"partitions": 1 << 20}), ready_pods(9));
    let printed = stdout(restore(&original, &large.path).arg("--yes"), b"");
    assert!(printed.contains("The Ring does not exist yet"), "{printed}");
    let backup = original.run("kubectl get configmaps -o yaml");

    // Without `maxPartitions`, the operator would merge the restored table down to 256 again.
    let spec = json!({"maxPartitions": 1 << 20});
    let (namespace, _kubelet, _operator) = three_zones(1, spec).await;
    let id = namespace.status().await["id"].take();
    // As a pod would be: with only what the reader Role grants.
    let sidecar = namespace.as_account("default").sidecar().await;

    let mut incomplete = original.run_json("kubectl get configmaps");
    let part = incomplete["items"].as_array_mut().unwrap().pop().unwrap();
    let mut command = restore(&namespace, "-");
    let complaint = stderr(command.arg("--yes"), incomplete.to_string().as_bytes());
    let part_name = part["metadata"]["name"].as_str().unwrap();
    let cause = format!("{part_name} is missing");
    assert!(complaint.contains(&cause), "{complaint}");

    let printed = restore_from_input(&namespace, backup.as_bytes());
    assert!(printed.contains("from 256 to 1048576"), "{printed}");
    sidecar
        .wait_for_status("the sidecar follows", |status| {
            status["partitions"] == 1 << 20
        })
        .await;
    namespace.wait_for_field("partitions", 1 << 20).await;
    assert_eq!(namespace.status().await["id"], id);
    for config_map in namespace.list("ConfigMap").await {
        let metadata = &config_map["metadata"];
        assert_eq!(metadata["labels"]["ringway.dev/ring"], "cache");
        assert_eq!(metadata["ownerReferences"][0]["name"], "cache");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_that_is_restored_before_its_ring_is_adopted() {
    let (original, _kubelet, _operator) = three_zones(1, json!({"partitions": 64})).await;
    let backup = original.run("kubectl get configmap cache-ring -o json");

    let namespace = Namespace::new().await;
    restore_from_input(&namespace, backup.as_bytes());
    let _kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);
    create_ring(&namespace, 1, json!({"partitions": 64})).await;

    let id = original.status().await["id"].take();
    assert_eq!(namespace.status().await["id"], id);
    assert!(namespace.table().await.rows == original.table().await.rows);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_that_is_someone_elses_is_left_alone() {
    let namespace = Namespace::new().await;
    let file = RingFile::new(json!({}), ready_pods(3));
    let theirs = json!({
        "kind": "ConfigMap",
        "metadata": {"name": "cache-ring"},
        "data": {"ring": "twice"},
    });
    let theirs = namespace.apply(theirs).await;

    let complaint = stderr(restore(&namespace, &file.path).arg("--yes"), b"");
    assert!(complaint.contains("belongs to someone else"), "{complaint}");
    assert_eq!(namespace.get("ConfigMap", "cache-ring").await, theirs);
}

#[tokio::test(flavor = "multi_thread")]
async fn restores_that_race_each_take_a_version_of_their_own() {
    // Each conflict means that another has succeeded, so this many cannot run out of attempts.
    const RACERS: u64 = 4;
    let namespace = Namespace::new().await;
    // A table of this size leaves time for another write between a read and a write.
    let file = RingFile::new(json!({"partitions": 1 << 17}), ready_pods(3));
    let run_restore = || stdout(restore(&namespace, &file.path).arg("--yes"), b"");
    run_restore();
    let version = namespace.table().await.version;

    std::thread::scope(|scope| {
        for _ in 0..RACERS {
            scope.spawn(run_restore);
        }
    });
    assert_eq!(namespace.table().await.version, version + RACERS);
}
