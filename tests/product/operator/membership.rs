//! Who joins, who is only down, and who is gone. Health alone never moves data.

use crate::support::cluster::history::History;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{WEIGHT, ZONE, merged, pod};
use crate::support::net::load::Load;
use crate::support::stored_table::{assert_paced, count_moves};
use crate::support::wait::{eventually, sleep_secs};
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn a_flapping_pod_causes_no_write_to_the_table() {
    let (namespace, kubelet, _operator) = three_zones(2, json!({})).await;
    let sidecar = namespace.sidecar().await;
    let before = namespace.get("ConfigMap", "cache-ring").await;
    let load = Load::gets(sidecar.address).await;

    for ready in [false, true].repeat(5) {
        kubelet.set_ready("a-0", ready).await;
        sidecar
            .wait_for_status("the sidecar knows", |status| {
                status["members"][0]["up"] == ready
            })
            .await;
    }
    assert_eq!(namespace.get("ConfigMap", "cache-ring").await, before);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_zone_freezes_the_ring_until_its_pods_return() {
    // `removeAfter` is short only while the ring is frozen, so the pods need not hurry.
    let spec = json!({"rebalance": {"removeAfter": "1h", "maxDown": "50%"}});
    let (namespace, kubelet, operator) = three_zones(3, spec).await;
    let set_remove_after = async |duration: &str| {
        namespace
            .edit_spec(json!({"rebalance": {"removeAfter": duration}}))
            .await;
        namespace.wait_for_condition("Frozen", "ZoneDown").await;
    };
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;

    for pod in ["c-0", "c-1", "c-2"] {
        kubelet.take_down(pod).await;
    }
    let message = namespace.wait_for_condition("Frozen", "ZoneDown").await;
    assert!(message.contains("zone c"), "{message}");
    assert!(message.contains("maxDown to 100%"), "{message}");
    let first_clock_start = namespace.down_since("c-2").await;

    set_remove_after("1s").await;
    sleep_secs(2.0).await;
    operator.force_reconcile().await;
    set_remove_after("1h").await;

    // The thaw starts the others' clocks again.
    kubelet.release("c-0");
    namespace.wait_for_field("membersUp", 7).await;
    assert!(namespace.down_since("c-2").await >= first_clock_start + 2_000);
    for (pod, members_up) in [("c-1", 8), ("c-2", 9)] {
        kubelet.release(pod);
        namespace.wait_for_field("membersUp", members_up).await;
    }
    namespace.wait_for_condition("Frozen", "NotFrozen").await;
    assert_eq!(history.tables().await.len(), 1);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pending_pod_gets_nothing_and_those_that_leave_are_repaired_at_once() {
    let spec = json!({"rebalance": {"maxMoves": 40}});
    let (namespace, kubelet, operator) = three_zones(2, spec).await;
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let load = Load::gets(sidecar.address).await;

    kubelet.hold("a-3");
    namespace.scale("a", 5).await;
    namespace.wait_until_balanced(8).await;
    let tables = history.tables().await;
    assert!(assert_paced(&tables, 1000, |_| 40) >= 4);
    let last = tables.last().unwrap();
    assert_eq!(
        ["a-2", "a-3", "a-4"].map(|pod| last.replicas_of(pod)),
        [64, 0, 64]
    );

    assert_eq!(
        operator.ring_metric("moves_total").await,
        count_moves(&tables) as f64
    );
    assert_eq!(operator.ring_metric("ready").await, 1.0);
    assert!(
        operator
            .metrics()
            .await
            .contains("ringway_operator_leader 1")
    );
    namespace.wait_for_event("Moved", "moves").await;

    // From here on, only a repair can move more than one replica.
    namespace
        .edit_spec(json!({"rebalance": {"interval": "1h", "maxMoves": 1}}))
        .await;
    namespace.wait_until_balanced(8).await;
    namespace.scale("a", 2).await;
    eventually("the scale-down is repaired", async || {
        namespace.table().await.replicas_of("a-0") == 128
    })
    .await;

    kubelet.hold("b-1");
    namespace
        .patch("Pod", "b-1", json!({"metadata": {"labels": {"app": null}}}))
        .await;
    eventually("the lost label is repaired", async || {
        namespace.table().await.replicas_of("b-0") == 256
    })
    .await;
    load.assert_none_failed().await;
}

fn members_valid_says(status: &Value, text: &str) -> bool {
    let members_valid = condition(status, "MembersValid");
    members_valid["message"]
        .as_str()
        .is_some_and(|message| message.contains(text))
}

/// Waits until both the `MembersValid` condition and an event say `text`.
async fn wait_for_pod_problem(namespace: &Namespace, reason: &str, text: &str) {
    let what = format!("MembersValid says {text}");
    namespace
        .wait_for_status(&what, |status| members_valid_says(status, text))
        .await;
    namespace.wait_for_event(reason, text).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_with_a_bad_value_is_named_and_a_member_keeps_its_last_good_one() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let history = History::record(&namespace).await;

    for weight in ["abc", "-1", "1e999"] {
        // An annotation, because a label cannot hold -1.
        let annotation = json!({"metadata": {"annotations": {WEIGHT: weight}}});
        namespace.patch("Pod", "a-0", annotation).await;
        let complaint = format!("pod a-0 has {WEIGHT}: \"{weight}\"");
        wait_for_pod_problem(&namespace, "InvalidWeight", &complaint).await;
    }

    let mut portless = pod("portless", "a");
    portless["spec"]["containers"][0]["ports"] = json!([]);
    namespace.apply(portless).await;
    let complaint = r#"pod portless has no port named "http""#;
    wait_for_pod_problem(&namespace, "MissingPort", complaint).await;
    assert_eq!(history.tables().await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_with_no_zone_is_named_takes_its_nodes_and_keeps_it() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let node = format!("{}-node", namespace.name);
    let set_node_zone = async |zone: Option<&str>| {
        namespace
            .patch("Node", &node, json!({"metadata": {"labels": {ZONE: zone}}}))
            .await;
    };
    let domain = async || namespace.table().await.header["members"][6]["domain"].take();
    let complaint = format!("pod late has no {ZONE}");

    namespace
        .apply(json!({"kind": "Node", "metadata": {"name": node}}))
        .await;
    let no_zone = json!({"metadata": {"labels": {ZONE: null}}, "spec": {"nodeName": node}});
    namespace.apply(merged(pod("late", "a"), no_zone)).await;
    wait_for_pod_problem(&namespace, "MissingTopology", &complaint).await;

    set_node_zone(Some("c")).await;
    namespace.wait_for_condition("MembersValid", "Valid").await;
    eventually("the Node's zone is used", async || {
        domain().await == json!(["c", "node"])
    })
    .await;

    set_node_zone(None).await;
    wait_for_pod_problem(&namespace, "MissingTopology", &complaint).await;
    assert_eq!(domain().await[0], "c");
}
