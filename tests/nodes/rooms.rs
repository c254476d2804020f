//! `examples/rooms` on three nodes, with callers on each. Every member logs when it served each
//! room, and all share this machine's clock.

mod example;
mod spans;

use crate::outages::cluster_node;
use crate::support::wait::{eventually, sleep_secs};
use example::{Example, ROOMS};
use std::io::{Write, stderr};
use std::time::Instant;

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_cut_off_stops_serving_before_another_starts() {
    let example = Example::start(2).await;
    let cut_off = example.member_on("b1").await;

    cluster_node("cut", "b1");
    assert_is_replaced(&example, &cut_off).await;
    cluster_node("mend", "b1");

    example.wait_until_settled().await;
    example.spans().assert_none_overlap();
}

#[tokio::test(flavor = "multi_thread")]
async fn with_one_replica_a_power_loss_leaves_no_room_without_an_owner() {
    let example = Example::start(1).await;
    let lost = example.member_on("b1").await;

    cluster_node("kill", "b1");
    assert_is_replaced(&example, &lost).await;

    example.spans().assert_none_overlap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_and_a_scale_down_fail_no_request() {
    let example = Example::start(2).await;
    let namespace = &example.namespace;
    let speakers = example.start_speakers().await;

    namespace.run("kubectl rollout restart statefulset/rooms");
    namespace.run("kubectl rollout status statefulset/rooms --timeout=180s");
    example.wait_until_settled().await;
    namespace.scale("rooms", 2).await;
    namespace.run("kubectl wait --for=delete pod/rooms-2 --timeout=90s");
    namespace.wait_until_balanced(2).await;
    example.wait_until_settled().await;

    speakers.assert_none_failed().await;
    let spans = example.spans();
    spans.assert_none_overlap();
    let gaps = spans.gaps();
    assert!(gaps.len() >= ROOMS, "{gaps:?}");
    let (median, longest) = (gaps[gaps.len() / 2], gaps[gaps.len() - 1]);
    let changes = gaps.len();
    report(&format!(
        "{changes} changes of owner: median gap {median:.0?}, longest {longest:.1?}"
    ));
}

async fn assert_is_replaced(example: &Example, member: &str) {
    let began = Instant::now();
    let rooms = example.spans().rooms_on(member);
    assert!(!rooms.is_empty(), "{member} had no room");

    eventually("its rooms are served elsewhere", async || {
        example.spans().rooms_on(member).is_empty()
    })
    .await;
    let took = began.elapsed();
    report(&format!("{rooms:?} were served elsewhere after {took:.1?}"));

    // A member that is cut off still has its callers, and time to answer them.
    sleep_secs(5.0).await;
}

/// Times are shown, and never asserted. Unlike `eprintln!`, this is not captured.
fn report(figure: &str) {
    writeln!(stderr(), "{figure}").unwrap();
}
