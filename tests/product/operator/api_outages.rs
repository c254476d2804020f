//! No request fails while the API server is gone, silent or overloaded, and all catch up after.

use crate::support::cluster::history::History;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::create_ring;
use crate::support::net::load::Load;
use crate::support::net::relay::Mode;
use crate::support::wait::{eventually, sleep_secs, within};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn a_minute_without_the_api_server_fails_no_request_and_both_sides_back_off() {
    let namespace = Namespace::new().await;
    let (relayed, relay) = namespace.through_relay().await;
    let kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&relayed);
    create_ring(&namespace, 2, json!({})).await;
    let sidecar = relayed.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    let connections_before = relay.connection_count();
    relay.set(Mode::Cut);
    let change_pods = async {
        kubelet.take_down("b-0").await;
        namespace.scale("a", 3).await;
    };
    tokio::join!(change_pods, sleep_secs(60.0));
    let attempts = relay.connection_count() - connections_before;
    assert!(attempts < 120, "{attempts} connections");

    relay.set(Mode::Open);
    sidecar
        .wait_for_status("a-2 has joined and b-0 is down", |status| {
            status["members"][2]["name"] == "a-2" && status["members"][3]["up"] == false
        })
        .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_api_server_that_answers_429_is_waited_for() {
    let namespace = Namespace::new().await;
    let limited = create_limited_account(&namespace).await;
    let _kubelet = FakeKubelet::start(&namespace);
    let operator = Operator::start(&limited);
    create_ring(&namespace, 1, json!({})).await;
    let sidecar = limited.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    allow_one_request_at_a_time(&namespace).await;
    let _the_one_request = limited.unfinished_upload();
    namespace.scale("a", 2).await;
    operator.process.wait_for_log("answered 429").await;

    namespace.delete("FlowSchema", &namespace.name).await;
    sidecar
        .wait_for_status("a-1 has joined", |status| {
            status["members"][1]["name"] == "a-1"
        })
        .await;
    load.assert_none_failed().await;
}

/// The account `limited` may do anything, but unlike the administrator it is under flow control.
async fn create_limited_account(namespace: &Namespace) -> Namespace {
    let name = &namespace.name;
    namespace
        .apply(json!({"kind": "ServiceAccount", "metadata": {"name": "limited"}}))
        .await;
    namespace.run(&format!(
        "kubectl create clusterrolebinding {name} --clusterrole cluster-admin \
         --serviceaccount {name}:limited"
    ));
    namespace.as_account("limited")
}

/// Uses the API server's own flow control to answer the account's other requests with 429.
async fn allow_one_request_at_a_time(namespace: &Namespace) {
    let name = &namespace.name;
    let priority_level = json!({
        "kind": "PriorityLevelConfiguration",
        "metadata": {"name": name},
        "spec": {
            "type": "Limited",
            "limited": {
                "nominalConcurrencyShares": 0,
                "borrowingLimitPercent": 0,
                "limitResponse": {"type": "Reject"},
            },
        },
    });
    let rule = json!({
        "subjects": [{
            "kind": "ServiceAccount",
            "serviceAccount": {"namespace": name, "name": "limited"},
        }],
        "resourceRules": [{
            "verbs": ["*"],
            "apiGroups": ["*"],
            "resources": ["*"],
            "namespaces": ["*"],
            "clusterScope": true,
        }],
    });
    let flow_schema = json!({
        "kind": "FlowSchema",
        "metadata": {"name": name},
        "spec": {
            "matchingPrecedence": 2,
            "priorityLevelConfiguration": {"name": name},
            "rules": [rule],
        },
    });
    namespace.apply(priority_level).await;
    namespace.apply(flow_schema).await;

    // The API server writes this condition after it has put the schema in force.
    eventually("the FlowSchema is in force", async || {
        let stored = namespace.get("FlowSchema", name).await;
        condition(&stored["status"], "Dangling")["status"] == "False"
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn watches_that_go_silent_are_caught_up_within_a_minute() {
    let namespace = Namespace::new().await;
    let (relayed, relay) = namespace.through_relay().await;
    let _kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&relayed);
    create_ring(&namespace, 2, json!({})).await;
    let sidecar = relayed.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;

    relay.set(Mode::Silence);
    namespace.scale("b", 1).await;
    // The limit is what is tested: the docs promise 25 s in the operator, and 45 s in a sidecar.
    within(60.0, "the sidecar has caught up", async || {
        sidecar.status().await["members"].as_array().unwrap().len() == 5
    })
    .await;

    assert_eq!(
        history.moves().await,
        128,
        "nothing was published from a partial list"
    );
    load.assert_none_failed().await;
}
