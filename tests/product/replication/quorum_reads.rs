//! `read: Quorum`.

use super::member::{Body, Call, Member, whole};
use super::store_ring::{KEY, StoreRing, Version};
use crate::support::local_ring::LocalRing;
use crate::support::net::member_state::Behavior;
use crate::support::scripted::{CollectedResponse, Http2Caller};
use crate::support::wait::eventually;
use futures::future::join_all;
use http::HeaderMap;
use http_body_util::BodyExt;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::future::ready;

const ROW: [usize; 3] = [0, 1, 2];

fn quorums() -> Value {
    json!({"read": "Quorum", "write": "Quorum", "readPaths": ["/"]})
}

async fn answer(member: &Member, status: u16, stamp: &str) {
    answer_call(member.next().await, status, stamp);
}

fn answer_call(call: Call, status: u16, stamp: &str) {
    call.answer_with(status, &[("ringway-stamp", stamp)], whole(""));
}

/// Take these before answering any: once a read is decided, the rest may never be sent.
async fn calls_at_row(ring: &StoreRing) -> [Call; 3] {
    let calls = join_all(ROW.map(|member| ring.members[member].next())).await;
    calls.try_into().ok().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_highest_stamp_of_a_majority_wins() {
    let ring = StoreRing::start(&Version::first(&ROW, quorums())).await;
    for (answers, status, winner) in [
        ([(200, "9"), (200, "10"), (500, "99")], 200, "m-1"),
        ([(200, "9"), (503, ""), (404, "10")], 404, "m-2"),
        ([(200, "soon"), (200, "1"), (500, "")], 200, "m-1"),
        ([(200, "9"), (304, "10"), (500, "")], 304, "m-1"),
        ([(200, "9"), (500, "10"), (503, "")], 502, ""),
    ] {
        let read = ring.get();
        for (call, (status, stamp)) in calls_at_row(&ring).await.into_iter().zip(answers) {
            answer_call(call, status, stamp);
        }
        let response = read.await.unwrap();
        assert_eq!((response.status, response.member()), (status, winner));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_does_not_wait_for_the_third_replica_or_waste_its_connection() {
    let ring = StoreRing::start(&Version::first(&ROW, quorums())).await;
    let mut connections = BTreeSet::new();
    eventually("a connection that lost is used again", async || {
        let read = ring.get();
        let [first, second, slow] = calls_at_row(&ring).await;
        answer_call(first, 200, "1");
        answer_call(second, 200, "1");
        assert_eq!(read.await.unwrap().status, 200);
        let is_new = connections.insert(slow.connection);
        slow.answer_with(200, &[], whole("value"));
        !is_new
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn during_a_handoff_a_majority_of_the_old_row_is_not_enough() {
    let version = Version::first(&ROW, quorums()).handing_to(&[1, 2, 3], 3);
    let ring = StoreRing::start(&version).await;
    let read = ring.get();
    for (member, status) in ring.members.iter().zip([200, 200, 500, 500]) {
        answer(member, status, "1").await;
    }
    assert_eq!(read.await.unwrap().error(), (502, "no-quorum"));

    let read = ring.get();
    answer(&ring.members[0], 200, "1").await;
    answer(&ring.members[1], 200, "1").await;
    answer(&ring.members[3], 200, "2").await;
    assert_eq!(read.await.unwrap().member(), "m-3");
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_421_a_read_starts_again_with_no_answers() {
    let first = Version::first(&ROW, quorums());
    let ring = StoreRing::start(&first).await;
    let read = ring.get();
    answer(&ring.members[0], 200, "9").await;
    let _hanging = ring.members[1].next().await;
    ring.members[2].answer(421).await;

    ring.publish(&first.then(&ROW)).await;
    answer(&ring.members[1], 200, "1").await;
    answer(&ring.members[2], 200, "2").await;
    assert_eq!(read.await.unwrap().member(), "m-2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_not_found_counts_and_an_error_in_trailers_does_not() {
    let ring = StoreRing::start(&Version::first(&ROW, quorums())).await;
    let caller = Http2Caller::connect(ring.proxy.address).await;

    let ending_in = |message: &'static str, code: u16| -> Body {
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", code.into());
        let trailers = ready(Some(Ok(trailers)));
        whole(message).with_trailers(trailers).boxed()
    };
    // With no stamp, the sidecar waits for an error's trailers however late they are.
    let error = ("", "", 13);
    let value = ("1", "\0\0\0\0\0", 0);
    for (answers, status) in [
        ([error, value, ("2", "", 5)], 5),
        ([error, value, ("", "", 8)], 14),
    ] {
        let response = caller.call_grpc("/kv.Store/Get", &[KEY]);
        let calls = calls_at_row(&ring).await;
        for (call, (stamp, message, code)) in calls.into_iter().zip(answers) {
            let headers = [
                ("content-type", "application/grpc"),
                ("ringway-stamp", stamp),
            ];
            call.answer_with(200, &headers, ending_in(message, code));
        }
        let response = CollectedResponse::of(response).await;
        assert_eq!(response.grpc_status(), Some(status));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn large_bodies_stream_both_ways_past_a_replica_that_never_reads() {
    let routing = json!({"read": "Quorum", "readPaths": ["/"]});
    let ring = LocalRing::with_routing(3, routing).await;
    ring.members[0].set(Behavior::NeverReads);

    let upload = ring.proxy.send("POST", "/", "k", vec![1; 32 << 20]).await;
    assert_eq!(upload.json()["length"], 32 << 20);
    let download = ring.proxy.send("GET", "/20-mebibytes", "k", "").await;
    assert_eq!(download.body.len(), 20 << 20);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upgrade_goes_to_the_primary_alone() {
    let ring = StoreRing::start(&Version::first(&ROW, quorums())).await;
    let offer = [("connection", "upgrade"), ("upgrade", "websocket")];
    let read = ring.send("GET", &offer, "");
    assert_eq!(ring.members[0].answer(200).await["upgrade"], "websocket");
    assert_eq!(read.await.unwrap().member(), "m-0");
    ring.stop_and_assert_no_request_at(&[1, 2]).await;
}
