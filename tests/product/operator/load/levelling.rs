//! What counts do to the table.

use super::scenario::{MEMBERS, PARTITIONS, RATE, Scenario};
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::net::admin_port::{AdminPort, Reply};
use crate::support::net::client::Client;
use crate::support::net::load::{Load, LoadShape};
use crate::support::sidecar::Sidecar;
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// The fewest replicas that a member has with exact shares.
const EXACT_SHARE: usize = PARTITIONS / MEMBERS;

/// Sends each key once, and returns the busiest member's requests over the mean.
async fn busiest(sidecar: &Sidecar, keys: &[String]) -> f64 {
    let mut client = Client::new(sidecar.address);
    let mut requests: BTreeMap<String, usize> = BTreeMap::new();
    for key in keys {
        let response = client.send("GET", "/", &[("x-ring-key", key)], "").await;
        *requests.entry(response.member().to_owned()).or_default() += 1;
    }
    (requests.into_values().max().unwrap() * MEMBERS) as f64 / keys.len() as f64
}

#[tokio::test(flavor = "multi_thread")]
async fn skewed_traffic_through_real_sidecars_is_levelled() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let sidecars = [namespace.sidecar().await, namespace.sidecar().await];

    // One sidecar calls all members alike, and the other only `a-0`.
    let keys: Vec<String> = (0..300).map(|number| format!("key-{number}")).collect();
    let mut hot_keys = Vec::new();
    for key in &keys {
        if sidecars[0].get(key).await.member() == "a-0" {
            hot_keys.push(key.clone());
        }
    }
    let hot_keys: Vec<String> = hot_keys.into_iter().cycle().take(keys.len()).collect();
    let all_keys = [keys.clone(), hot_keys.clone()].concat();
    assert!(busiest(&sidecars[0], &all_keys).await > 3.0);

    let shape = LoadShape {
        method: "GET",
        callers: 2,
        gap: 0.001,
    };
    let mut loads = Vec::new();
    for (index, (sidecar, keys)) in sidecars.iter().zip([keys, hot_keys]).enumerate() {
        let pod = format!("caller-{index}");
        namespace.add_caller(&pod, sidecar.admin).await;
        loads.push(Load::with_keys(sidecar.address, shape, keys).await);
    }
    eventually(
        "the requests land evenly, and the Ring says so",
        async || {
            let status = namespace.status().await;
            let shown = status["load"]["busiest"].as_f64();
            shown.is_some_and(|shown| shown < 1.3) && busiest(&sidecars[0], &all_keys).await < 1.3
        },
    )
    .await;
    for load in loads {
        load.assert_none_failed().await;
    }
}

/// Feeds skewed counts, and waits until the table has given way to them.
async fn level(scenario: &Scenario, counts: Reply) -> AdminPort {
    let sidecar = scenario.add_sidecar("caller", counts).await;
    scenario.wait_until_level().await;
    assert!(scenario.namespace.table().await.replicas_of("a-0") < EXACT_SHARE - 10);
    sidecar
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_leader_keeps_the_table_with_or_without_counts() {
    let mut scenario = Scenario::start(json!({})).await;
    let counts = scenario.skewed_reads().await;
    let sidecar = level(&scenario, counts.clone()).await;
    scenario.operator.process.terminate().await;
    let namespace = &scenario.namespace;
    let rows = namespace.table().await.rows;

    sidecar.set(Reply::Status(503));
    scenario.operator = Operator::start(namespace);
    namespace
        .wait_for_condition("LoadLevel", "CountsMissing")
        .await;
    assert!(namespace.table().await.rows == rows);
    assert_eq!(namespace.endpoints().await["load"], Value::Null);

    sidecar.set(counts);
    scenario.wait_until_level().await;
    assert!(namespace.table().await.rows == rows);
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_resize_only_counts_for_the_new_table_are_used() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let sidecar = scenario.add_sidecar("caller", scenario.even_reads()).await;
    scenario.wait_until_level().await;

    namespace
        .edit_spec(json!({"partitions": 2 * PARTITIONS}))
        .await;
    let message = namespace
        .wait_for_condition("LoadLevel", "CountsMissing")
        .await;
    assert!(
        message.contains("does not have the current table"),
        "{message}"
    );
    assert_eq!(scenario.dropped("invalid").await, 0.0);

    sidecar.set(scenario.reads(&[RATE; 2 * PARTITIONS]));
    scenario.wait_until_level().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn taking_load_away_walks_back_to_exact_shares_and_leaves_no_trace() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let _sidecar = level(&scenario, scenario.skewed_reads().await).await;

    namespace.edit_spec(json!({"load": null})).await;
    namespace.wait_until_balanced(MEMBERS).await;
    let table = namespace.table().await;
    for member in ["a-0", "a-1", "b-0", "b-1", "c-0", "c-1"] {
        let held = table.replicas_of(member);
        assert!(
            [EXACT_SHARE, EXACT_SHARE + 1].contains(&held),
            "{member}: {held}"
        );
    }

    let status = namespace.status().await;
    assert_eq!(status["load"], Value::Null);
    assert_eq!(condition(&status, "LoadLevel"), Value::Null);
    assert_eq!(namespace.endpoints().await["load"], Value::Null);
    let metrics = scenario.operator.metrics().await;
    let has_series = |line: &str| line.starts_with("ringway_operator_load_");
    assert!(!metrics.lines().any(has_series), "{metrics}");
}

#[tokio::test(flavor = "multi_thread")]
async fn with_handoff_the_moves_for_load_are_handed_over() {
    let spec = json!({"handoff": {"after": "1h"}, "routing": {"failover": "None"}});
    let scenario = Scenario::start(spec).await;
    let namespace = &scenario.namespace;
    let rows = namespace.table().await.rows;

    let _sidecar = scenario
        .add_sidecar("caller", scenario.skewed_reads().await)
        .await;
    namespace.wait_for_condition("Balanced", "HandingOff").await;
    namespace.wait_for_condition("LoadLevel", "Levelling").await;
    assert!(
        namespace.table().await.rows == rows,
        "it moved before the copy"
    );

    namespace
        .edit_spec(json!({"handoff": {"after": "1s"}}))
        .await;
    scenario.wait_until_level().await;
    assert!(namespace.table().await.replicas_of("a-0") < EXACT_SHARE - 10);
}
