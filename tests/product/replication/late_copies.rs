//! A replica that answered 421 gets the write again, even once a quorum has answered.

use super::member::whole;
use super::store_ring::{StoreRing, Version};
use crate::support::wait::{eventually, sleep_secs};
use http::HeaderMap;
use serde_json::json;

const ROW: [usize; 3] = [0, 1, 2];

/// Returns the headers of the copy that `m-2` refused.
async fn write_past_a_421(ring: &StoreRing) -> HeaderMap {
    let write = ring.put();
    let refused = ring.members[2].answer(421).await;
    ring.members[0].answer(200).await;
    ring.members[1].answer(200).await;
    assert_eq!(write.await.unwrap().status, 200);
    refused
}

#[tokio::test(flavor = "multi_thread")]
async fn the_replica_and_the_newcomer_get_it_however_late_the_ring_comes() {
    let first = Version::first(&ROW, json!({"write": "Quorum"}));
    let ring = StoreRing::start(&first).await;
    let refused = write_past_a_421(&ring).await;

    // Longer than a caller is kept waiting for a ring.
    sleep_secs(1.2).await;
    let handing_over = first.then(&ROW).handing_to(&[1, 2, 3], 3);
    ring.publish(&handing_over).await;
    for member in &ring.members[2..] {
        let late = member.answer(200).await;
        assert_eq!(late["ringway-stamp"], refused["ringway-stamp"]);
        assert_eq!(late["ringway-version"], "2");
        assert_eq!(late["ringway-role"], "incoming");
    }
    ring.stop_and_assert_no_request_at(&[0, 1]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_lacks_the_ring_is_asked_again_under_the_same_one() {
    let ring = StoreRing::start(&Version::first(&ROW, json!({"write": "Quorum"}))).await;
    let write = ring.put();
    ring.members[0].answer(200).await;
    let accepted = ring.members[1].answer(200).await;
    assert_eq!(write.await.unwrap().status, 200);

    for _ in 0..2 {
        let mut call = ring.members[2].next().await;
        call.read_to_end().await;
        call.answer_with(421, &[("ringway-ring-missing", "1")], whole(""));
    }
    let late = ring.members[2].answer(200).await;
    assert_eq!(late["ringway-stamp"], accepted["ringway-stamp"]);
    assert_eq!(late["ringway-version"], "1");
    assert_eq!(late["ringway-role"], "incoming");
    ring.stop_and_assert_no_request_at(&ROW).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_421_is_retried_without_waiting_for_a_replica_that_hangs() {
    let first = Version::first(&ROW, json!({"write": "Quorum"}));
    let ring = StoreRing::start(&first).await;
    let write = ring.put();
    let _hanging = ring.members[0].next().await;
    ring.members[1].answer(200).await;
    ring.members[2].answer(421).await;

    ring.publish(&first.then(&ROW)).await;
    ring.members[2].answer(200).await;
    assert_eq!(write.await.unwrap().status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_wait_for_a_ring_ends_at_the_timeout() {
    let routing = json!({"write": "Quorum", "timeout": "2s"});
    let ring = StoreRing::start(&Version::first(&ROW, routing)).await;
    write_past_a_421(&ring).await;
    eventually("the write is abandoned", async || {
        ring.proxy.metric("abandoned_writes_total").await == 1.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_that_wait_for_a_ring_neither_fill_the_backlog_nor_hold_up_shutdown() {
    let routing = json!({"write": "Quorum", "timeout": "10m"});
    let mut ring = StoreRing::start(&Version::first(&ROW, routing)).await;
    for _ in 0..150 {
        write_past_a_421(&ring).await;
    }
    // 63 of them fit in 2 MiB.
    let abandoned = async || ring.proxy.metric("abandoned_writes_total").await;
    eventually("the rest are abandoned", async || abandoned().await == 87.0).await;

    let write = ring.put();
    let slow = ring.members[2].next().await;
    ring.members[0].answer(200).await;
    ring.members[1].answer(200).await;
    assert_eq!(write.await.unwrap().status, 200);
    assert_eq!(abandoned().await, 87.0);
    slow.answer(200);

    ring.proxy.process.terminate().await;
    let log = ring.proxy.process.log();
    assert!(!log.contains("still open"), "{log}");
}
