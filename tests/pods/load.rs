//! A key turns hot and cools again, under traffic that must never fail.

use crate::helpers::{Installation, expose_sidecar, install};
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::ring;
use crate::support::net::client::Client;
use crate::support::net::load::{Load, LoadShape};
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::collections::BTreeSet;

const MAX_REPLICAS: usize = 3;
const SHAPE: LoadShape = LoadShape {
    method: "GET",
    callers: 2,
    gap: 0.002,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_hot_key_is_widened_and_narrowed_across_a_change_of_leader() {
    let Installation { system, namespace } = install().await;
    let spec = json!({
        "replicas": 1,
        "topology": [],
        "load": {"maxReplicas": MAX_REPLICAS},
        "rebalance": {"interval": "2s"},
    });
    namespace.apply(ring(spec)).await;
    namespace.run("kubectl apply -f examples/cache/members.yaml -f examples/cache/client.yaml");
    namespace.run("kubectl wait --for=condition=Ready ring/cache pod/client --timeout=120s");
    wait_until_sidecars_are_current(&namespace).await;
    let sidecar = expose_sidecar(&namespace, "client").await;

    let hot = Load::with_keys(sidecar, SHAPE, vec!["hot".to_owned()]).await;
    let mut client = Client::new(sidecar);
    let mut members = BTreeSet::new();
    eventually("three members share the hot key's reads", async || {
        let response = client.send("GET", "/", &[("x-ring-key", "hot")], "").await;
        assert_eq!(response.status, 200);
        members.insert(response.member().to_owned());
        members.len() >= MAX_REPLICAS && widest_row(&namespace).await == MAX_REPLICAS
    })
    .await;

    replace_leader(&system).await;
    // The edit makes the status that follows it the new leader's.
    namespace
        .edit_spec(json!({"routing": {"timeout": "20s"}}))
        .await;
    let has_figures = |status: &Value| status["load"]["busiest"].is_number();
    namespace
        .wait_for_status("the new leader has counts", has_figures)
        .await;
    assert_eq!(widest_row(&namespace).await, MAX_REPLICAS);

    let even = Load::start(sidecar, SHAPE).await;
    hot.assert_none_failed().await;
    eventually("the row has narrowed", async || {
        widest_row(&namespace).await == 1
    })
    .await;
    wait_until_sidecars_are_current(&namespace).await;
    even.assert_none_failed().await;
}

async fn widest_row(namespace: &Namespace) -> usize {
    let rows = namespace.table().await.rows;
    rows.iter().map(Vec::len).max().unwrap()
}

/// Returns once the leader's pod has stopped.
async fn replace_leader(system: &Namespace) {
    let lease = system.get("Lease", "ringway").await;
    let holder = lease["spec"]["holderIdentity"].as_str().unwrap();
    let pods = system.list("Pod").await;
    let mut names = pods
        .iter()
        .map(|pod| pod["metadata"]["name"].as_str().unwrap());
    let leader = names.find(|name| holder.starts_with(name)).unwrap();
    system.run(&format!("kubectl delete pod {leader}"));
}
