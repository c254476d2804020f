//! Operators that crash, freeze or restart neither lose their place nor spend a budget twice.

use crate::support::cluster::history::History;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::{create_ring, three_zones};
use crate::support::net::client;
use crate::support::net::load::Load;
use crate::support::net::relay::Mode;
use crate::support::stored_table::{assert_paced, count_moves};
use crate::support::wait::{eventually, sleep_secs, within};
use serde_json::{Value, json};

/// How long a standby must see the Lease unchanged before it may take it.
const LEASE_SECONDS: f64 = 15.0;

fn has_led(operator: &Operator) -> bool {
    operator.process.log().contains("now the leader")
}

/// Starts an operator, and waits until it has seen that another holds the Lease.
async fn start_standby(namespace: &Namespace) -> Operator {
    let standby = Operator::start(namespace);
    let admin = standby.admin().await;
    eventually("the standby has read the Lease", async || {
        client::get(admin, "/readyz").await.status == 200
    })
    .await;
    standby
}

async fn lease_field(namespace: &Namespace, field: &str) -> Value {
    namespace.get("Lease", "ringway").await["spec"][field].take()
}

async fn wait_for_a_renewal(namespace: &Namespace) {
    let renewed_at = lease_field(namespace, "renewTime").await;
    eventually("the leader renews", async || {
        lease_field(namespace, "renewTime").await != renewed_at
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_takes_over_after_sigkill_and_at_once_after_sigterm() {
    let (namespace, _kubelet, first) = three_zones(1, json!({})).await;
    let mut second = start_standby(&namespace).await;
    wait_for_a_renewal(&namespace).await;
    assert!(!has_led(&second));

    // The limit is what is tested: the docs promise about 16 s.
    first.process.signal("KILL");
    within(LEASE_SECONDS + 5.0, "the second leads", async || {
        has_led(&second)
    })
    .await;

    // The third is stopped meanwhile, so that the test can see that the Lease was freed.
    let third = start_standby(&namespace).await;
    third.process.signal("STOP");
    // A renewal that is in flight at SIGTERM can make the release conflict, and fail.
    wait_for_a_renewal(&namespace).await;
    second.process.terminate().await;
    assert!(lease_field(&namespace, "holderIdentity").await.is_null());
    third.process.signal("CONT");
    within(5.0, "the third leads", async || has_led(&third)).await;

    namespace.scale("a", 2).await;
    namespace.wait_until_balanced(4).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_that_was_frozen_between_read_and_write_is_refused() {
    let namespace = Namespace::new().await;
    let (relayed, relay) = namespace.through_relay().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let old_leader = Operator::start(&relayed);
    let spec = json!({"partitions": 16384, "rebalance": {"interval": "1h", "maxMoves": 100}});
    create_ring(&namespace, 2, spec).await;
    let standby = start_standby(&namespace).await;
    let history = History::record(&namespace).await;

    // Only a table is this large. Its write is on its way when the leader stops.
    relay.set(Mode::HoldLarge(12_000));
    namespace.set_weight("a-0", "2").await;
    eventually("the write is held", async || relay.held_requests() > 0).await;
    old_leader.process.signal("STOP");
    namespace.set_weight("a-0", "0.5").await;
    namespace.wait_for_field("version", 2).await;

    // The write arrives after the takeover.
    relay.set(Mode::Open);
    old_leader.process.signal("CONT");
    old_leader
        .process
        .wait_for_log("no longer the leader")
        .await;
    eventually("the held write is over", async || {
        relay.held_requests() == 0
    })
    .await;
    standby.force_reconcile().await;

    let tables = history.tables().await;
    assert_eq!(tables.len(), 2);
    assert_eq!(count_moves(&tables), 100);
    assert_eq!(tables[1].replicas_of("a-0"), 8192 - 100);
}

#[tokio::test(flavor = "multi_thread")]
async fn sigkill_at_random_moments_never_spends_a_budget_twice() {
    let spec = json!({"rebalance": {"maxMoves": 16}});
    let (namespace, _kubelet, mut operator) = three_zones(1, spec).await;
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;

    namespace.scale("a", 4).await;
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..20 {
        sleep_secs(random.f64() * 0.9).await;
        drop(operator);
        operator = Operator::with_new_lease(&namespace);
    }
    namespace.wait_until_balanced(6).await;

    // 192 replicas must move, 16 at a time.
    let steps = assert_paced(&history.tables().await, 1000, |_| 16);
    assert!(steps >= 12, "{steps} steps");
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_remove_after_clock_survives_restarts_of_the_operator() {
    // The clock cannot run out during the restarts, however long they take.
    let spec = json!({"rebalance": {"removeAfter": "1h"}});
    let (namespace, kubelet, mut operator) = three_zones(2, spec).await;
    let mut clock_starts = Vec::new();
    for restart in 1..=3 {
        assert!(operator.process.terminate().await.success());
        if restart == 1 {
            kubelet.take_down("a-0").await;
        }
        operator = Operator::start(&namespace);
        // The edit makes the status that follows it the new operator's.
        namespace
            .edit_spec(json!({"routing": {"timeout": format!("{restart}s")}}))
            .await;
        namespace.wait_for_field("missingReplicas", 128).await;
        clock_starts.push(namespace.down_since("a-0").await);
    }
    assert_eq!(clock_starts, [clock_starts[0]; 3]);

    namespace
        .edit_spec(json!({"rebalance": {"removeAfter": "8s"}}))
        .await;
    namespace.wait_for_field("missingReplicas", 0).await;
    let table = namespace.table().await;
    assert_eq!(table.replicas_of("a-1"), 256);
    let repaired_at = table.header["history"][0]["at"].as_i64().unwrap();
    assert!(repaired_at >= clock_starts[0] + 8_000);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_written_when_nothing_changes() {
    let (namespace, _kubelet, mut operator) = three_zones(2, json!({})).await;
    let annotation = json!({"metadata": {"annotations": {"unrelated": "1"}}});
    namespace.patch("Ring", "cache", annotation.clone()).await;
    let managed_objects = async || {
        let mut objects = Vec::new();
        for kind in ["Ring", "ConfigMap", "Role", "RoleBinding"] {
            objects.extend(namespace.list(kind).await);
        }
        objects
    };
    let before = managed_objects().await;

    namespace.patch("Pod", "a-0", annotation).await;
    operator.process.terminate().await;
    let operator = Operator::start(&namespace);
    eventually("the new operator has seen the pods", async || {
        operator.metrics().await.contains(r#"state="up"} 6"#)
    })
    .await;
    operator.force_reconcile().await;
    assert_eq!(managed_objects().await, before);
}
