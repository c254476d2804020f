//! Turning `exclusive` on and off, and members that cannot take part.

use super::pods::{self, Pod};
use super::scenario::{Scenario, epoch_of};
use crate::support::cluster::namespace::Namespace;
use crate::support::net::address::unused_address;
use crate::support::net::client::Client;
use crate::support::net::load::{Load, LoadShape};
use crate::support::net::member::Member;
use crate::support::net::raw;
use crate::support::wait::{eventually, within};
use serde_json::json;

const POSTS: LoadShape = LoadShape {
    method: "POST",
    callers: 2,
    gap: 0.02,
};

/// It takes over a minute, as it is the one test that sits out a new record's wait.
#[tokio::test(flavor = "multi_thread")]
async fn turning_it_on_and_off_under_traffic_fails_no_request() {
    let spec = json!({"routing": {"drainTime": "1s"}});
    let scenario = Scenario::in_namespace(Namespace::new().await, spec).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let endpoints_format = async || {
        let bytes = namespace.stored_bytes("cache-endpoints", "endpoints").await;
        bytes.unwrap()[8]
    };
    let load = Load::start(scenario.sidecar.address, POSTS).await;
    let held = a.partitions_after(&json!(0)).await["holds"][0]
        .as_u64()
        .unwrap();
    let mut stream_from_before = a.open_stream((held, 0)).await;
    assert_eq!(a.sidecar.metric("lease_reads_total").await, 0.0);

    namespace.edit_spec(json!({"exclusive": {}})).await;
    let message = namespace
        .wait_for_condition("Exclusive", "WaitingForLeases")
        .await;
    assert!(message.contains("routed as before"), "{message}");
    let mut caller = Client::new(scenario.sidecar.address);
    eventually("a caller's own epoch is removed", async || {
        let headers = [("x-ring-key", "k"), ("ringway-epoch", "1")];
        let response = caller.send("GET", "/", &headers, "").await;
        response.json()["headers"]["ringway-epoch"].is_null()
    })
    .await;
    within(150.0, "the switch", async || endpoints_format().await == 2).await;
    scenario.wait_until_owners_are_primaries().await;
    raw::read_until_closed(&mut stream_from_before).await;
    let (key, term) = scenario.key_on(a).await;
    assert_eq!(epoch_of(&scenario.sidecar.get(&key).await), term.1);

    namespace.edit_spec(json!({"exclusive": null})).await;
    eventually("the guard serves by the table again", async || {
        a.partitions_after(&json!(0)).await["owns"].is_null()
    })
    .await;
    load.assert_none_failed().await;
    assert_eq!(endpoints_format().await, 1);
    assert!(namespace.get("ConfigMap", "cache-owners").await.is_null());
    namespace
        .wait_for_status("the owners are gone", |it| {
            it.is_object() && it["owners"].is_null()
        })
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_cannot_hold_a_lease_owns_nothing_and_the_ring_says_why() {
    let scenario = Scenario::start(json!({"replicas": 1})).await;
    let namespace = &scenario.namespace;

    let without_uid = Pod::with_flags(namespace, "d", |_| String::new()).await;
    let message = namespace
        .wait_for_condition("Exclusive", "GuardMisconfigured")
        .await;
    assert!(message.starts_with("d cannot own"), "{message}");

    let unguarded = Member::start("e", unused_address());
    pods::create(namespace, "e", unguarded.address).await;
    pods::mark_ready(namespace, "e", unguarded.address).await;
    let message = namespace
        .wait_for_condition("Exclusive", "GuardMissing")
        .await;
    assert!(message.starts_with("e cannot own"), "{message}");
    assert!(message.contains(". d cannot own"), "{message}");

    namespace.wait_until_balanced(5).await;
    let load = Load::start(scenario.sidecar.address, POSTS).await;
    load.wait_for_more(100).await;
    load.assert_none_failed().await;
    assert_ne!(namespace.status().await["owners"]["offPrimary"], 0);
    assert_eq!(without_uid.application.request_count(), 0);
    assert!(unguarded.requests().iter().all(|it| it.id.is_empty()));
}
