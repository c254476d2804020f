//! `routing.hedgeAfter`.

use crate::support::local_ring::LocalRing;
use crate::support::net::grpc;
use crate::support::net::member_state::Behavior;
use futures::future::join_all;
use serde_json::json;
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_read_also_goes_to_the_next_replicas_and_the_losers_are_cancelled() {
    let routing =
        json!({"hedgeAfter": "50ms", "readPaths": ["/query", "/test.Echo/"], "timeout": "1h"});
    let ring = LocalRing::with_routing(3, routing).await;
    let owners = ring.replicas_of("k");
    let slow = &owners[..2];
    let release_the_third = async |count| {
        for member in slow {
            member.wait_for_requests(count).await;
        }
        owners[2].release_responses();
    };
    for member in slow {
        member.set(Behavior::NeverAnswers);
    }

    owners[2].hold_responses();
    let (response, ()) = tokio::join!(
        ring.proxy.send("POST", "/query", "k", "text"),
        release_the_third(1)
    );
    assert_eq!(response.member(), owners[2].name);
    assert_eq!(response.json()["body"], "text");

    owners[2].hold_responses();
    let (replies, ()) = tokio::join!(
        grpc::call(ring.proxy.address, "First", "k", &["a"]),
        release_the_third(2)
    );
    assert_eq!(replies.unwrap(), ["a"]);

    for member in slow {
        member.wait_until_no_request_is_open().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hedge_that_fails_does_not_end_the_first_attempt() {
    let ring = LocalRing::with_routing(3, json!({"hedgeAfter": "10ms"})).await;
    let owners = ring.replicas_of("k");
    owners[0].hold_responses();
    owners[1].stop().await;
    owners[2].set(Behavior::Status(503));
    let (response, ()) = tokio::join!(ring.proxy.get("k"), async {
        owners[2].wait_for_requests(1).await;
        owners[2].wait_until_no_request_is_open().await;
        owners[0].release_responses();
    });
    assert_eq!(
        (response.status, response.member()),
        (200, &*owners[0].name)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hedges_server_error_wins_only_if_the_first_member_does_no_better() {
    let ring = LocalRing::with_routing(3, json!({"hedgeAfter": "10ms", "readPaths": ["/"]})).await;
    let owners = ring.replicas_of("k");
    let release_the_first = async |count| {
        owners[2].wait_for_requests(count).await;
        owners[2].wait_until_no_request_is_open().await;
        owners[0].release_responses();
    };
    ring.set_all(Behavior::Status(500));
    for (count, first_status, expected) in [(1, 200, 200), (2, 503, 500)] {
        owners[0].set(Behavior::Status(first_status));
        owners[0].hold_responses();
        let (response, ()) = tokio::join!(ring.proxy.get("k"), release_the_first(count));
        assert_eq!(response.status, expected);
    }

    ring.set_all(Behavior::GrpcRefusal(Code::Internal as u16));
    owners[0].set(Behavior::Normal);
    owners[0].hold_responses();
    let (replies, ()) = tokio::join!(
        grpc::call(ring.proxy.address, "First", "k", &["a"]),
        release_the_first(3)
    );
    assert_eq!(replies.unwrap(), ["a"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_are_not_hedged_and_reads_only_within_the_retry_budget() {
    let ring = LocalRing::with_routing(3, json!({"hedgeAfter": "10ms"})).await;
    ring.set_all(Behavior::Slow(0.5));
    assert_eq!(ring.proxy.send("PUT", "/", "k", "x").await.status, 200);
    assert_eq!(ring.total_requests(), 1);

    for response in join_all((0..200).map(|_| ring.proxy.get("k"))).await {
        assert_eq!(response.status, 200);
    }
    // The budget starts with 100 retries, and earns one for five requests.
    let hedges = ring.proxy.metric("retries_total").await;
    assert!((1.0..=140.0).contains(&hedges), "{hedges}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_hangs_is_passed_over_and_does_not_use_up_the_budget() {
    let ring = LocalRing::with_routing(3, json!({"hedgeAfter": "10ms", "timeout": "1h"})).await;
    let hung = ring.primary("k");
    hung.set(Behavior::NeverAnswers);
    for _ in 0..300 {
        assert_eq!(ring.proxy.get("k").await.status, 200);
    }
    assert!(hung.request_count() < 100, "{}", hung.request_count());
}
