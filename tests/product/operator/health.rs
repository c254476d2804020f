//! A Ring's status tells the truth from its creation, and of those around the operator.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{ring, stateful_set};
use crate::support::net::raw;
use crate::support::net::relay::Mode;
use crate::support::process::stdout;
use crate::support::wait::eventually;
use serde_json::json;
use std::fs;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;

#[tokio::test(flavor = "multi_thread")]
async fn helm_waits_for_an_operator_and_for_pods() {
    let chart = tempfile::tempdir().unwrap();
    let about = json!({"apiVersion": "v2", "name": "app", "version": "1.0.0"});
    fs::write(chart.path().join("Chart.yaml"), about.to_string()).unwrap();
    fs::create_dir(chart.path().join("templates")).unwrap();
    fs::write(
        chart.path().join("templates/ring.yaml"),
        ring(json!({})).to_string(),
    )
    .unwrap();
    let install = |timeout: &str| {
        let path = chart.path().display();
        format!("helm upgrade --install app {path} --wait --timeout {timeout}")
    };

    let namespace = Namespace::new().await;
    let complaint = namespace.run_failing(&install("2s"));
    assert!(complaint.contains("Ring"), "{complaint}");
    let unseen = namespace.get("Ring", "cache").await;
    assert_eq!(
        condition(&unseen["status"], "Ready")["reason"],
        "NotObserved"
    );

    let _operator = Operator::start(&namespace);
    namespace
        .wait_for_condition("Ready", "WaitingForPods")
        .await;
    namespace.run_failing(&install("2s"));

    let _kubelet = FakeKubelet::start(&namespace);
    namespace.apply(stateful_set("a", 1)).await;
    namespace.run(&install("90s"));
}

#[tokio::test(flavor = "multi_thread")]
async fn of_two_releases_one_gives_way_and_takes_over_when_the_other_is_gone() {
    let (namespace, kubelet, first) = three_zones(2, json!({})).await;
    let second = Operator::with_new_lease(&namespace);
    let message = namespace
        .wait_for_condition("OperatorHealthy", "TwoOperators")
        .await;
    assert!(message.contains("/ringway stands by"), "{message}");

    kubelet.set_ready("a-0", false).await;
    namespace.wait_for_field("membersUp", 5).await;
    let endpoints = namespace.get("ConfigMap", "cache-endpoints").await;
    first.force_reconcile().await;
    second.force_reconcile().await;
    assert_eq!(
        namespace.get("ConfigMap", "cache-endpoints").await,
        endpoints
    );

    drop(second);
    kubelet.set_ready("a-0", true).await;
    namespace.wait_until_balanced(6).await;
    namespace
        .wait_for_condition("OperatorHealthy", "Working")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecars_watch_age_is_zero_only_while_it_can_watch() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    let (relayed, relay) = namespace.through_relay().await;
    let sidecar = relayed.sidecar().await;
    let age = async || sidecar.metric("watch_age_seconds").await;
    eventually("the age is 0", async || age().await == 0.0).await;

    relay.set(Mode::Cut);
    eventually("the age grows over retries", async || age().await > 2.0).await;

    relay.set(Mode::Open);
    eventually("the age is 0 again", async || age().await == 0.0).await;
}

/// The pod `old`, whose sidecar answers as the first release does, which has no `/v1/release`.
async fn add_old_caller(namespace: &Namespace) {
    let old = TcpListener::bind("127.0.0.1:0").await.unwrap();
    namespace.add_caller("old", old.local_addr().unwrap()).await;
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = old.accept().await {
            raw::read_head(&mut stream).await;
            let response = b"HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n";
            stream.write_all(response).await.unwrap();
        }
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_of_write_is_not_fenced_while_an_old_sidecar_runs() {
    let spec = json!({"handoff": {"path": "/handoff"}, "routing": {"write": "All"}});
    let (namespace, kubelet, _operator) = three_zones(1, spec).await;
    kubelet.allow_starts(0);
    add_old_caller(&namespace).await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;

    namespace
        .edit_spec(json!({"routing": {"write": "Quorum"}}))
        .await;
    let message = namespace
        .wait_for_condition("HandoffsSound", "WriteChangeNotFenced")
        .await;
    assert!(message.contains("the sidecars of old,"), "{message}");

    namespace.delete("Pod", "old").await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_ring_names_the_pods_whose_sidecars_are_too_old_for_its_spec() {
    let (namespace, kubelet, _operator) = three_zones(1, json!({})).await;
    kubelet.allow_starts(0);
    let current = namespace.sidecar().await;
    namespace.add_caller("current", current.admin).await;
    add_old_caller(&namespace).await;
    assert!(condition(&namespace.status().await, "SidecarsCurrent").is_null());

    namespace
        .edit_spec(json!({"routing": {"hedgeAfter": "50ms"}}))
        .await;
    let message = namespace
        .wait_for_condition("SidecarsCurrent", "SidecarsTooOld")
        .await;
    let expected = "the sidecars of old are too old for routing.hedgeAfter,";
    assert!(message.starts_with(expected), "{message}");

    let routing = json!({"hedgeAfter": null, "read": "Quorum", "write": "Quorum"});
    let store = json!({"routing": routing, "handoff": {"path": "/handoff", "catchUp": true}});
    namespace.edit_spec(store).await;
    let message = namespace
        .wait_for_condition("SidecarsCurrent", "SidecarsTooOld")
        .await;
    assert!(
        message.contains("handoff.catchUp, routing.read: Quorum"),
        "{message}"
    );

    namespace.delete("Pod", "old").await;
    namespace
        .wait_for_condition("SidecarsCurrent", "AllFieldsKnown")
        .await;

    let admin = current.admin;
    drop(current);
    namespace.add_caller("closed", admin).await;
    namespace
        .wait_for_condition("SidecarsCurrent", "SidecarsUnreachable")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_invalid_spec_stops_no_address_even_after_a_restart() {
    let (namespace, _kubelet, mut operator) = three_zones(1, json!({})).await;
    let sidecar = namespace.sidecar().await;
    let values: Vec<String> = (0..256).map(|number| format!("{number:063}")).collect();
    let long = json!({"key": "app", "operator": "NotIn", "values": values});
    let too_long_for_a_url = json!({"matchExpressions": vec![long; 5]});
    namespace
        .edit_spec(json!({"selector": too_long_for_a_url}))
        .await;
    let message = namespace.wait_for_condition("Ready", "InvalidSpec").await;
    assert!(message.ends_with("the last good spec stays"), "{message}");

    operator.process.terminate().await;
    let _operator = Operator::start(&namespace);
    namespace.scale("a", 2).await;

    sidecar
        .wait_for_status("a-1 has joined", |status| {
            status["members"][1]["name"] == "a-1"
        })
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_nulls_and_tiny_times_that_templates_render_are_a_valid_spec() {
    let namespace = Namespace::new().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);
    namespace.apply(stateful_set("a", 1)).await;

    let mut rendered = ring(json!({}));
    rendered["spec"]["rebalance"] = json!({"maxMoves": null, "maxDown": null, "interval": null});
    rendered["spec"]["handoff"] = json!({"after": "1m", "path": null});
    rendered["spec"]["routing"] = json!({"timeout": "0.1ms", "key": null});
    let mut create = namespace.command_line("kubectl create -f -");
    stdout(&mut create, rendered.to_string().as_bytes());

    namespace.wait_for_condition("SpecValid", "Valid").await;
    namespace.wait_until_balanced(1).await;
}
