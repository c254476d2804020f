//! A store's table is trusted only in the ConfigMap that Ringway wrote. Any copy of it is fenced,
//! and releases nothing.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{fast_ring, merged};
use crate::support::net::address::unused_address;
use crate::support::net::{client, raw};
use crate::support::process::stdout;
use crate::support::sidecar::Sidecar;
use crate::support::wait::{eventually, eventually_some};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;

const PARTITIONS: usize = 12;

/// It is paused, so only a test makes new versions.
fn store_spec() -> Value {
    json!({
        "replicas": 1,
        "partitions": PARTITIONS,
        "handoff": {"after": "1h"},
        "rebalance": {"paused": true},
    })
}

async fn store() -> (Namespace, FakeKubelet, Operator) {
    three_zones(1, store_spec()).await
}

/// `NAME-ring` as a backup tool would write it back.
async fn back_up(namespace: &Namespace) -> Value {
    let saved = namespace.get("ConfigMap", "cache-ring").await;
    let server_fields = json!({"uid": null, "resourceVersion": null, "managedFields": null});
    merged(saved, json!({"metadata": server_fields}))
}

/// Returns the new version, once the status shows it.
async fn publish_a_version(namespace: &Namespace, weight: &str) -> u64 {
    let version = namespace.table().await.version + 1;
    namespace.set_weight("a-0", weight).await;
    namespace.wait_for_field("version", version as usize).await;
    version
}

async fn assert_is_trusted(namespace: &Namespace, operator: &Operator, version: u64) {
    operator.force_reconcile().await;
    namespace.wait_for_condition("Ready", "Published").await;
    let table = namespace.table().await;
    assert_eq!(table.version, version);
    assert_eq!(table.header["handoffs"]["losses"], json!([]));
}

async fn assert_is_put_at_risk(namespace: &Namespace, latest_version: u64) {
    let message = namespace
        .wait_for_condition("HandoffsSound", "DataMayBeMissing")
        .await;
    assert!(
        message.contains(&format!("{PARTITIONS} partitions")),
        "{message}"
    );
    let table = namespace.table().await;
    assert!(table.version > latest_version);
    for changes in table.header["handoffs"]["changes"].as_array().unwrap() {
        assert!(changes[1].as_u64().unwrap() > latest_version);
    }
}

async fn partitions(sidecar: &Sidecar) -> Value {
    eventually_some("the sidecar has a ring", async || {
        let response = client::get(sidecar.admin, "/v1/partitions").await;
        (response.status == 200).then(|| response.json())
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_ring_trusts_the_table_that_was_left_but_not_a_copy_of_it() {
    let (namespace, _kubelet, mut operator) = store().await;
    let backup = back_up(&namespace).await;

    namespace.delete("Ring", "cache").await;
    namespace.apply(fast_ring(store_spec())).await;
    namespace.wait_until_balanced(3).await;
    assert_is_trusted(&namespace, &operator, 1).await;

    let latest_version = publish_a_version(&namespace, "2").await;
    operator.process.terminate().await;
    namespace.delete("Ring", "cache").await;
    namespace.delete("ConfigMap", "cache-ring").await;
    namespace.apply(backup).await;
    namespace.apply(fast_ring(store_spec())).await;
    let _operator = Operator::start(&namespace);
    assert_is_put_at_risk(&namespace, latest_version).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_over_the_same_object_is_noticed_though_a_lagging_status_has_its_version() {
    let (namespace, _kubelet, mut operator) = store().await;
    let backup = back_up(&namespace).await;
    let sidecar = namespace.sidecar().await;
    let latest_version = publish_a_version(&namespace, "2").await;
    sidecar
        .wait_for_status("the sidecar follows", |status| {
            status["version"] == latest_version
        })
        .await;

    operator.process.terminate().await;
    let lag = json!({"status": {"version": 1}});
    namespace.run(&format!(
        "kubectl patch ring cache --subresource=status --type=merge -p {lag}"
    ));
    let mut replace = namespace.command_line("kubectl replace -f -");
    stdout(&mut replace, backup.to_string().as_bytes());
    sidecar.process.wait_for_log("has gone back").await;
    assert_eq!(sidecar.status().await["version"], latest_version);

    let mut operator = Operator::start(&namespace);
    assert_is_put_at_risk(&namespace, latest_version).await;
    let adopted_version = namespace.table().await.version;
    sidecar
        .wait_for_status("the sidecar follows", |status| {
            status["version"] == adopted_version
        })
        .await;

    // It is the operator's own again.
    operator.process.terminate().await;
    Operator::start(&namespace).force_reconcile().await;
    assert_eq!(namespace.table().await.version, adopted_version);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_of_the_first_release_raises_no_alarm_and_is_marked() {
    let (namespace, _kubelet, mut operator) = store().await;
    operator.process.terminate().await;
    namespace.run("kubectl annotate configmap cache-ring ringway.dev/written-");

    let operator = Operator::start(&namespace);
    assert_is_trusted(&namespace, &operator, 1).await;
    namespace.delete("Ring", "cache").await;
    namespace.apply(fast_ring(store_spec())).await;
    assert_is_trusted(&namespace, &operator, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_that_starts_on_a_copy_releases_nothing() {
    let (namespace, _kubelet, mut operator) = store().await;
    // A restore counts as a change of every partition, so a member may drop all that it lacks.
    let saved = back_up(&namespace).await.to_string();
    let mut restore = namespace.command_line("ringway restore ring/cache - --yes");
    stdout(&mut restore, saved.as_bytes());
    assert_is_trusted(&namespace, &operator, 2).await;
    let start_sidecar = async || {
        let mut command = namespace.command_line("ringway proxy --ring cache --pod a-0");
        Sidecar::start(&mut command).await
    };
    let released = partitions(&start_sidecar().await).await["mayDrop"].take();
    assert_ne!(released, json!([]));

    let backup = back_up(&namespace).await;
    operator.process.terminate().await;
    namespace.delete("ConfigMap", "cache-ring").await;
    namespace.apply(backup).await;
    let sidecar = start_sidecar().await;
    assert_eq!(partitions(&sidecar).await["mayDrop"], json!([]));

    let _operator = Operator::start(&namespace);
    eventually("the copy is adopted", async || {
        partitions(&sidecar).await["version"].as_u64() > Some(2)
    })
    .await;
    assert_eq!(partitions(&sidecar).await["mayDrop"], json!([]));
}

/// Moves the pod to a server that answers every call as a guard does, with these further headers.
async fn put_guard_in_a0(namespace: &Namespace, headers: String) {
    let guard = TcpListener::bind(unused_address()).await.unwrap();
    let ip = guard.local_addr().unwrap().ip();
    tokio::spawn(async move {
        let response = format!("HTTP/1.1 204 No Content\r\nringway-guard: 1\r\n{headers}\r\n");
        while let Ok((mut stream, _)) = guard.accept().await {
            raw::read_head(&mut stream).await;
            stream.write_all(response.as_bytes()).await.unwrap();
        }
    });
    let moved = json!({"status": {"podIP": ip, "podIPs": [{"ip": ip}]}});
    namespace.patch_pod_status("a-0", moved).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_table_that_a_guard_of_the_first_release_may_have_followed_is_reported() {
    let (namespace, _kubelet, _operator) = store().await;
    let old_table = namespace.get("ConfigMap", "cache-ring").await["binaryData"].clone();
    put_guard_in_a0(&namespace, String::new()).await;
    let version = publish_a_version(&namespace, "2").await;

    let put_back = json!({"binaryData": old_table});
    namespace.patch("ConfigMap", "cache-ring", put_back).await;

    assert_is_put_at_risk(&namespace, version).await;
}

/// As after etcd was rolled back, when the ConfigMap and the status agree with each other.
#[tokio::test(flavor = "multi_thread")]
async fn a_new_operator_learns_from_a_guard_that_the_table_is_an_old_one() {
    let (namespace, _kubelet, operator) = store().await;
    drop(operator);
    // The next operator has a version to publish, under the very number that the guard has.
    let guards_version = namespace.table().await.version + 1;
    namespace.set_weight("a-0", "2").await;

    put_guard_in_a0(&namespace, format!("ringway-version: {guards_version}\r\n")).await;
    let _operator = Operator::with_new_lease(&namespace);
    assert_is_put_at_risk(&namespace, guards_version).await;
}
