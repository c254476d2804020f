//! Members that are Ready, but answer with errors.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::Client;
use crate::support::net::member_state::Behavior;
use crate::support::net::{grpc, raw};
use crate::support::wait::{eventually, eventually_some};
use serde_json::json;
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn a_read_goes_on_after_502_503_and_504_but_after_no_other_status() {
    for (status, expected) in [(502, 200), (503, 200), (504, 200), (500, 500), (429, 429)] {
        let ring = LocalRing::with_members(3).await;
        ring.primary("k").set(Behavior::Status(status));
        assert_eq!(ring.proxy.get("k").await.status, expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sick_member_loses_its_reads_keeps_its_writes_and_is_let_back() {
    for read in ["Primary", "LeastLoaded"] {
        let ring = LocalRing::with_routing(3, json!({"read": read})).await;
        let sick = ring.primary("k");
        sick.set(Behavior::Status(503));
        // More than the retry budget would cover.
        let mut caller = Client::new(ring.proxy.address);
        for _ in 0..500 {
            assert_eq!(
                caller
                    .send("GET", "/", &[("x-ring-key", "k")], "")
                    .await
                    .status,
                200
            );
        }
        assert!(sick.request_count() < 30, "{}", sick.request_count());
        assert_eq!(ring.proxy.metric("members_passed_over").await, 1.0);

        let write = ring.proxy.send("PUT", "/", "k", "x").await;
        assert_eq!((write.status, write.member()), (503, &*sick.name));

        sick.set(Behavior::Normal);
        eventually("it gets reads again", async || {
            ring.proxy.get("k").await.member() == sick.name
        })
        .await;
        assert_eq!(ring.proxy.metric("members_passed_over").await, 0.0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn when_all_are_sick_the_caller_gets_a_members_answer_and_retries_stay_in_budget() {
    let ring = LocalRing::with_members(3).await;
    ring.set_all(Behavior::Status(503));
    for _ in 0..300 {
        assert_eq!(ring.proxy.get("k").await.error(), (503, ""));
    }
    // The budget starts with 100 retries, and earns one for five requests.
    let total = ring.total_requests();
    assert!((400..=460).contains(&total), "{total}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_answer_is_kept_in_case_the_next_replicas_are_dead() {
    let ring = LocalRing::with_members(3).await;
    let owners = ring.replicas_of("k");
    owners[0].set(Behavior::Status(504));
    owners[1].stop().await;
    owners[2].stop().await;
    let response = ring.proxy.get("k").await;
    assert_eq!(
        (response.error(), response.member()),
        ((504, ""), &*owners[0].name)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upgrade_or_a_read_that_only_the_primary_can_serve_stays_with_it() {
    let key = [("x-ring-key", "k")];
    let upgrade = [key[0], ("connection", "upgrade"), ("upgrade", "websocket")];
    for (spec, headers) in [
        (json!({"routing": {"hedgeAfter": "1ms"}}), &upgrade[..]),
        (
            json!({"routing": {"hedgeAfter": "1ms"}, "handoff": {"after": "1h"}}),
            &key,
        ),
        (
            json!({"routing": {"hedgeAfter": "1ms", "failover": "None"}}),
            &key,
        ),
    ] {
        let ring = LocalRing::start(3, spec, &[]).await;
        let primary = ring.primary("k");
        let send = async || {
            Client::new(ring.proxy.address)
                .send("GET", "/", headers, "")
                .await
        };
        primary.set(Behavior::Status(503));
        for _ in 0..10 {
            assert_eq!(send().await.error(), (503, ""));
        }
        primary.set(Behavior::Slow(0.2));
        assert_eq!(send().await.member(), primary.name);
        assert_eq!(ring.total_requests(), 11);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_read_goes_on_after_unavailable_and_a_write_does_not() {
    let ring = LocalRing::with_routing(3, json!({"readPaths": ["/test.Echo/First"]})).await;
    let call = async |method| grpc::call(ring.proxy.address, method, "k", &["a"]).await;
    ring.primary("k")
        .set(Behavior::GrpcStatus(Code::NotFound as u16));
    assert_eq!(call("First").await, Err(Code::NotFound));

    ring.primary("k")
        .set(Behavior::GrpcRefusal(Code::Unavailable as u16));
    assert_eq!(call("First").await.unwrap(), ["a"]);
    assert_eq!(call("Thrice").await, Err(Code::Unavailable));

    // The status in trailers, straight after the headers.
    ring.primary("k")
        .set(Behavior::GrpcStatus(Code::Unavailable as u16));
    assert_eq!(call("First").await.unwrap(), ["a"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_left_a_sick_member_is_closed_even_if_no_other_read_comes() {
    let ring = LocalRing::with_routing(3, json!({"drainTime": "0s"})).await;
    let primary = ring.primary("k");
    primary.set(Behavior::Status(503));
    let request = "GET /events HTTP/1.1\r\nhost: x\r\nx-ring-key: k\r\n\r\n";
    // The primary still serves streams, so this takes until it is passed over.
    let mut stream = eventually_some("a stream goes to another member", async || {
        ring.proxy.get("k").await;
        let mut stream = raw::send(ring.proxy.address, request).await;
        let head = raw::read_head(&mut stream).await;
        (!head.contains(&format!("ringway-member: {}", primary.name))).then_some(stream)
    })
    .await;

    primary.set(Behavior::Normal);
    raw::read_until_closed(&mut stream).await;
    assert_eq!(ring.proxy.get("k").await.member(), primary.name);
}
