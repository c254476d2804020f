//! What a rolling restart of a StatefulSet or a Deployment moves, and what it costs callers.

use crate::support::cluster::history::History;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{WEIGHT, deployment, fast_ring, merged};
use crate::support::net::load::{Failure, Load};
use crate::support::sidecar::Sidecar;
use crate::support::stored_table::{StoredTable, count_moves};
use crate::support::wait::{eventually, eventually_some};
use serde_json::{Value, json};
use std::collections::BTreeSet;

const PODS: usize = 12;
const PARTITIONS: usize = 1024;
const REPLICAS: usize = 3;

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_moves_nothing_keeps_weights_and_publishes_addresses_with_no_budget() {
    let spec = json!({"rebalance": {"interval": "1h", "maxMoves": 5}});
    let (namespace, _kubelet, _operator) = three_zones(3, spec).await;
    // This spends the budget.
    namespace.set_weight("a-0", "4").await;
    namespace.wait_for_condition("Balanced", "Moving").await;
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;
    let before = sidecar.status().await;

    namespace.run("kubectl rollout restart statefulset/a");
    let has_restarted = |status: &Value, index: usize| {
        let member = &status["members"][index];
        member["up"] == true && member["address"] != before["members"][index]["address"]
    };
    sidecar
        .wait_for_status("the sidecar has each new address", |status| {
            (0..3).all(|index| has_restarted(status, index))
        })
        .await;

    assert!(namespace.get("Pod", "a-0").await["metadata"]["labels"][WEIGHT].is_null());
    assert_eq!(sidecar.status().await["members"][0]["weight"], 4.0);
    assert_eq!(history.tables().await.len(), 1);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployment_rolls_with_little_more_than_one_move_a_replica() {
    for zones in [&["a"][..], &["a", "b", "c"]] {
        let moves = moves_per_replica(zones, 0).await;
        assert!((1.0..=1.25).contains(&moves), "{moves}");
    }
    let moves = moves_per_replica(&["a"], 25).await;
    assert!((1.0..1.85).contains(&moves), "{moves}");
}

/// Rolls one Deployment in each zone under traffic, and returns the moves for each replica.
async fn moves_per_replica(zones: &[&str], max_unavailable_percent: usize) -> f64 {
    let namespace = Namespace::new().await;
    let kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);
    let max_unavailable = format!("{max_unavailable_percent}%");
    let strategy = json!({
        "spec": {"strategy": {"rollingUpdate": {"maxUnavailable": max_unavailable}}},
    });
    for zone in zones {
        namespace
            .apply(merged(
                deployment(zone, PODS / zones.len()),
                strategy.clone(),
            ))
            .await;
    }
    namespace
        .apply(fast_ring(json!({"partitions": PARTITIONS})))
        .await;
    namespace.wait_until_balanced(PODS).await;
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;

    let unavailable = PODS * max_unavailable_percent / 100;
    let stopped_together = roll(&namespace, &kubelet, &sidecar, unavailable).await;
    namespace.run("kubectl rollout status deployment");
    namespace.wait_until_balanced(PODS).await;

    let tables = history.tables().await;
    for failure in load.finish().await {
        assert_all_replicas_were_down(&namespace, &failure, &tables[0], &stopped_together);
    }
    let moves = count_moves(&tables) as f64 / (PARTITIONS * REPLICAS) as f64;
    println!(
        "{} zones, maxUnavailable {max_unavailable}: {moves:.2} moves a replica",
        zones.len()
    );
    moves
}

/// Restarts the Deployments, and returns the pods that were stopped before any new one was Ready.
///
/// A deleted pod stops at once here. So each new pod starts only when the sidecar has stopped
/// routing to the pods that are gone, and no later pods are down together, however slow the
/// operator is.
async fn roll(
    namespace: &Namespace,
    kubelet: &FakeKubelet,
    sidecar: &Sidecar,
    unavailable: usize,
) -> BTreeSet<String> {
    let old_pods = kubelet.running_pods();
    let wait_for_old_pods_to_leave = async |count: usize| {
        let running = eventually_some(&format!("{count} old pods have stopped"), async || {
            let running = kubelet.running_pods();
            (old_pods.difference(&running).count() >= count).then_some(running)
        })
        .await;
        eventually("the sidecar's members are the running pods", async || {
            member_names(&sidecar.status().await) == kubelet.running_pods()
        })
        .await;
        &old_pods - &running
    };

    kubelet.allow_starts(0);
    namespace.run("kubectl rollout restart deployment");
    let stopped_together = wait_for_old_pods_to_leave(unavailable).await;
    assert_eq!(stopped_together.len(), unavailable);

    for started in 1..=PODS {
        kubelet.allow_starts(1);
        eventually("a new pod runs", async || {
            kubelet.running_pods().difference(&old_pods).count() == started
        })
        .await;
        wait_for_old_pods_to_leave(PODS.min(unavailable + started)).await;
    }
    stopped_together
}

fn member_names(status: &Value) -> BTreeSet<String> {
    let members = status["members"].as_array().unwrap();
    members
        .iter()
        .map(|member| member["name"].as_str().unwrap().to_owned())
        .collect()
}

/// A read may fail only if its partition has no replica up. With `maxUnavailable` above 0, a
/// Deployment stops several pods together, and knows nothing of which partitions they share.
fn assert_all_replicas_were_down(
    namespace: &Namespace,
    failure: &Failure,
    table: &StoredTable,
    stopped_together: &BTreeSet<String>,
) {
    // `member-failed` is the same outage, for a request that a pod had as it stopped.
    let allowed = [(503, "no-live-replica"), (502, "member-failed")];
    assert!(allowed.contains(&failure.response.error()), "{failure:?}");

    let lookups = namespace.lookup("cache", std::slice::from_ref(&failure.key));
    let row = &table.rows[lookups[0]["partition"].as_u64().unwrap() as usize];
    assert!(
        row.iter().all(|member| stopped_together.contains(member)),
        "{failure:?} had the replicas {row:?}, and only {stopped_together:?} stopped together"
    );
}
