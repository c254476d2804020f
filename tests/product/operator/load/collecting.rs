//! Whom the operator asks for counts, and what it does with bad answers.

use super::scenario::{MEMBERS, NO_REQUESTS, PARTITIONS, Scenario};
use crate::support::cluster::callers::caller_pod;
use crate::support::cluster::ring::condition;
use crate::support::manifests::{fast_ring, merged};
use crate::support::net::admin_port::{AdminPort, Reply};
use crate::support::wait::eventually;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn bad_answers_are_dropped_and_counted_and_move_nothing() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let rows = namespace.table().await.rows;
    let _good = scenario.add_sidecar("good", scenario.even_reads()).await;

    let mut impossible = NO_REQUESTS;
    impossible[0] = 1e9;
    let bad = scenario.add_sidecar("bad", Reply::Status(503)).await;
    for (reply, cause) in [
        (scenario.reads(&impossible), "invalid"),
        (scenario.reads(&[1e3; 100 * PARTITIONS]), "too-large"),
        (Reply::Never, "slow"),
    ] {
        bad.set(reply);
        let is_counted = async || scenario.dropped(cause).await > 0.0;
        eventually(&format!("an answer is dropped as {cause}"), is_counted).await;
    }
    drop(bad);
    eventually("a closed port is counted, and named", async || {
        let message = condition(&namespace.status().await, "LoadLevel")["message"].to_string();
        scenario.dropped("unreachable").await > 0.0 && message.contains("of bad give no counts")
    })
    .await;

    scenario.wait_until_level().await;
    assert!(namespace.table().await.rows == rows);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_round_of_calls_that_hang_delays_no_pass() {
    // At 16 calls at a time, of 3 s each, the last calls begin after 21 s. A pass that does not
    // wait for them takes a fraction of a second.
    const SIDECARS: usize = 128;
    let scenario = Scenario::start(json!({"load": null})).await;
    let namespace = &scenario.namespace;
    let hanging = AdminPort::start(Reply::Never).await;
    for index in 0..SIDECARS {
        let pod = format!("caller-{index}");
        namespace.add_caller(&pod, hanging.address).await;
    }
    namespace.edit_spec(json!({"load": {}})).await;
    eventually("the round has begun", async || !hanging.calls().is_empty()).await;

    scenario.kubelet.set_ready("a-0", false).await;
    namespace.wait_for_field("membersUp", MEMBERS - 1).await;
    let calls = hanging.calls().len();
    assert!(calls < SIDECARS, "the pass waited for the round");
    assert!(calls as f64 <= scenario.dropped("slow").await + 16.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_labelled_pods_admin_ports_are_called_and_none_without_load() {
    let scenario = Scenario::start(json!({"load": null})).await;
    let namespace = &scenario.namespace;
    let bystander = AdminPort::start(scenario.even_reads()).await;
    let address = bystander.address;
    let label = |ring| json!({"metadata": {"labels": {"ringway.dev/inject": ring}}});
    let unlabelled = merged(caller_pod("unlabelled", address), label(None));
    let other_ring = merged(caller_pod("other-ring", address), label(Some("other")));
    let mut other_port = caller_pod("other-port", address);
    other_port["spec"]["containers"][0]["ports"][0]["name"] = "admin".into();
    for pod in [unlabelled, other_ring, other_port] {
        namespace.add_pod(pod, address, "Running").await;
    }
    let pending = caller_pod("pending", address);
    namespace.add_pod(pending, address, "Pending").await;

    let labelled = scenario
        .add_sidecar("labelled", Reply::RedirectTo(address))
        .await;
    scenario.operator.force_reconcile().await;
    assert_eq!(labelled.connection_count(), 0);

    namespace.edit_spec(json!({"load": {}})).await;
    labelled.wait_for_more_calls(2).await;
    assert_eq!(bystander.connection_count(), 0);

    // A second Ring's rounds show that time has passed.
    namespace.edit_spec(json!({"load": null})).await;
    let has_ended =
        |status: &Value| condition(status, "Ready").is_object() && status["load"].is_null();
    namespace.wait_for_status("load is off", has_ended).await;
    let mut other = fast_ring(json!({"load": {}}));
    other["metadata"]["name"] = "other".into();
    namespace.apply(other).await;
    bystander.wait_for_more_calls(1).await;
    let connections = labelled.connection_count();
    bystander.wait_for_more_calls(2).await;
    assert_eq!(labelled.connection_count(), connections);
}

#[tokio::test(flavor = "multi_thread")]
async fn old_sidecars_are_named_and_left_out() {
    let scenario = Scenario::start(json!({"load": {"maxReplicas": 2}})).await;
    let namespace = &scenario.namespace;
    namespace
        .wait_for_condition("LoadLevel", "NoSidecars")
        .await;

    let _old = scenario.add_sidecar("old", Reply::Status(404)).await;
    let message = namespace
        .wait_for_condition("SidecarsCurrent", "SidecarsTooOld")
        .await;
    let expected = "the sidecars of old are too old for load, load.maxReplicas,";
    assert!(message.starts_with(expected), "{message}");
    let message = namespace
        .wait_for_condition("LoadLevel", "CountsMissing")
        .await;
    assert!(message.contains("old: it is too old to count"), "{message}");

    let _current = scenario.add_sidecar("current", scenario.even_reads()).await;
    scenario.wait_until_level().await;
    assert_eq!(scenario.dropped("invalid").await, 0.0);
}
