//! A member's 421 sends a request to the members of a newer ring.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::weight_patch;
use crate::support::net::client::Response;
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use serde_json::json;

/// Sends a write, which `refuser` answers with 421 only once the proxy has the next ring. The
/// proxy waits just a second for a ring that comes after the 421.
async fn write_across_a_ring_change(ring: &LocalRing, method: &str, refuser: &Member) -> Response {
    refuser.set(Behavior::Status(421));
    refuser.hold_responses();
    let change_ring_then_refuse = async {
        refuser.wait_for_requests(1).await;
        ring.file.plan(&[]);
        ring.file.wait_until_loaded_by(&ring.proxy).await;
        refuser.release_responses();
    };
    let write = ring.proxy.send(method, "/", "k", "x");
    let (response, ()) = tokio::join!(write, change_ring_then_refuse);
    response
}

#[tokio::test(flavor = "multi_thread")]
async fn a_421_waits_for_a_newer_ring_and_tries_there() {
    let mut ring = LocalRing::start(2, json!({"replicas": 1}), &[]).await;
    let old_owner = ring.primary("k");
    old_owner.set(Behavior::Status(421));
    let response = ring.proxy.send("POST", "/", "k", "x").await;
    assert_eq!(response.error(), (503, "misdirected"));

    let large = ring.proxy.send("POST", "/", "k", vec![0; 1 << 20]).await;
    assert_eq!(large.error(), (503, "misdirected"));
    assert!(large.body.contains("too large to send again"), "{large:?}");

    // The ring is planned beforehand, so that only a rename must fit in the proxy's wait.
    ring.file.edit_pod(&old_owner.name, weight_patch("0"));
    ring.file.prepare();
    let publish_after_the_refusal = async {
        old_owner.wait_for_requests(3).await;
        ring.file.publish_prepared();
    };
    let write = ring.proxy.send("POST", "/", "k", "x");
    let (response, ()) = tokio::join!(write, publish_after_the_refusal);
    assert_eq!(response.status, 200, "{response:?}");
    assert_ne!(response.member(), old_owner.name);
    assert_eq!(response.json()["headers"]["ringway-version"], "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_421_does_not_hide_that_an_earlier_member_may_have_acted() {
    let mut ring = LocalRing::start(3, json!({"replicas": 2}), &[]).await;
    let owners = ring.replicas_of("k");
    ring.set_all(Behavior::Status(421));
    owners[0].set(Behavior::ReadsThenCloses);
    ring.file.edit_pod(&owners[0].name, weight_patch("0"));

    let response = write_across_a_ring_change(&ring, "PUT", &owners[1]).await;
    assert_eq!(response.error(), (502, "member-failed"));
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_421_a_write_goes_only_to_members_that_have_not_accepted_it() {
    let spec = json!({"topology": [], "routing": {"write": "All"}});
    let mut ring = LocalRing::start(4, spec, &[]).await;
    let leaving = ring.replicas_of("k").remove(1);
    ring.file.edit_pod(&leaving.name, weight_patch("0"));

    let response = write_across_a_ring_change(&ring, "POST", &leaving).await;
    assert_eq!(response.status, 200);

    // The proxy finishes any write that is still under way before it exits.
    ring.proxy.process.terminate().await;
    assert_eq!(ring.request_counts(), [1; 4]);
}
