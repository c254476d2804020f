//! Deadlines, and the status of a call that the sidecar ends.

use crate::support::route::{THROUGH_SIDECARS, Topology};
use crate::support::scripted::{CollectedResponse, Http2Member, Received};
use crate::support::wait::sleep_secs;
use bytes::Bytes;
use serde_json::json;
use tonic::Code;

const DEADLINE_EXCEEDED: Option<u16> = Some(Code::DeadlineExceeded as u16);
const UNAVAILABLE: Option<u16> = Some(Code::Unavailable as u16);

fn message(length: u32) -> Bytes {
    [&[0][..], &length.to_be_bytes(), &vec![7; length as usize]]
        .concat()
        .into()
}

fn milliseconds_left(received: &Received) -> u32 {
    let timeout = received.request.headers()["grpc-timeout"].to_str().unwrap();
    timeout.strip_suffix('m').unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deadline_takes_the_place_of_the_timeout_and_what_is_left_is_passed_on() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({"timeout": "200ms"})).await;
        let response = member
            .caller()
            .await
            .call_grpc("/", &[("grpc-timeout", "10M")]);
        let mut first = member.next().await;
        assert!((500_000..=600_000).contains(&milliseconds_left(&first)));

        sleep_secs(1.0).await;
        first.responder.send_reset(h2::Reason::REFUSED_STREAM);
        let mut second = member.next().await;
        assert!((500_000..=599_000).contains(&milliseconds_left(&second)));
        second.send_empty_response();
        let ending = CollectedResponse::of(response).await;
        assert_eq!((ending.status, ending.grpc_status()), (200, None));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deadline_ends_a_call_before_its_headers_and_within_a_message() {
    let mut member = Http2Member::start(Topology::Sidecar, json!({"timeout": "1h"})).await;
    let caller = member.caller().await;
    let response = caller.call_grpc("/", &[("grpc-timeout", "2S")]);
    let _unanswered = member.next().await;
    assert_eq!(
        CollectedResponse::of(response).await.grpc_status(),
        DEADLINE_EXCEEDED
    );

    let response = caller.call_grpc("/", &[("grpc-timeout", "2S")]);
    let mut stream = member.next().await.send_grpc_head();
    stream.send_data(message(100).slice(..50), false).unwrap();
    let ending = CollectedResponse::of(response).await;
    assert_eq!(
        (ending.grpc_status(), ending.body.len()),
        (DEADLINE_EXCEEDED, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_is_ended_within_a_message_gets_only_whole_messages_and_unavailable() {
    type EndCall = fn(&mut Http2Member);
    let endings: [(Topology, EndCall); 3] = [
        (Topology::Sidecar, Http2Member::move_all_keys_away),
        (Topology::Sidecar, Http2Member::crash),
        (Topology::SidecarAndGuard, Http2Member::crash),
    ];
    for (topology, end_call) in endings {
        for (length, sent) in [(100, 3), (100, 50), (4 << 20, 3 << 20)] {
            let mut member = Http2Member::start(topology, json!({"drainTime": "0s"})).await;
            let response = member.caller().await.call_grpc("/", &[]);
            let mut stream = member.next().await.send_grpc_head();
            let whole_and_part = [message(9), message(length).slice(..sent)].concat();
            stream.send_data(whole_and_part.into(), false).unwrap();
            let mut body = response.await.unwrap().into_body();
            assert_eq!(body.data().await.unwrap().unwrap(), message(9));

            end_call(&mut member);
            let ending = CollectedResponse::of_body(body).await;
            assert_eq!(
                (ending.grpc_status(), ending.body.len()),
                (UNAVAILABLE, 0),
                "{topology:?} {sent}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_is_too_large_to_hold_or_that_the_member_cuts_short_is_passed_on() {
    let mut member = Http2Member::start(Topology::Sidecar, json!({})).await;
    for sent in [message(20 << 20), message(100).slice(..50)] {
        let response = member.caller().await.call_grpc("/", &[]);
        member
            .next()
            .await
            .send_grpc_head()
            .send_data(sent.clone(), true)
            .unwrap();
        assert!(CollectedResponse::of(response).await.body == sent);
    }
}
