//! `Ringway-Stamp`, `Ringway-Role` and `Ringway-Changed`.

use super::member::header;
use super::store_ring::{StoreRing, Version};
use http::HeaderMap;
use serde_json::json;
use std::time::{SystemTime, UNIX_EPOCH};

const CALLERS_OWN: [(&str, &str); 3] = [
    ("ringway-stamp", "7"),
    ("ringway-role", "incoming"),
    ("ringway-changed", "99"),
];

fn store_headers(headers: &HeaderMap) -> [&str; 3] {
    CALLERS_OWN.map(|(name, _)| header(headers, name))
}

fn stamp(headers: &HeaderMap) -> u128 {
    header(headers, "ringway-stamp").parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn stamps_are_the_time_rise_across_workers_and_are_the_same_at_each_replica() {
    let version = Version::without_handoff(&[0, 1], json!({"write": "All"}));
    let ring = StoreRing::with_workers(2, &version).await;
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap();

    let mut last = now().as_nanos();
    for _ in 0..10 {
        let write = ring.send("PUT", &CALLERS_OWN, "value");
        let first = ring.members[0].answer(200).await;
        let second = ring.members[1].answer(200).await;
        assert_eq!(write.await.unwrap().status, 200);

        assert_eq!(stamp(&first), stamp(&second));
        assert_eq!(store_headers(&first)[1..], ["", ""]);
        assert!(stamp(&first) > last);
        last = stamp(&first);
    }
    assert!(last < now().as_nanos());
}

#[tokio::test(flavor = "multi_thread")]
async fn with_handoff_a_retry_keeps_its_stamp_and_each_attempt_names_the_last_change() {
    let first = Version::first(&[0], json!({}));
    let ring = StoreRing::start(&first).await;

    let write = ring.send("PUT", &CALLERS_OWN, "value");
    let refused = ring.members[0].next().await;
    let stamp = stamp(&refused.headers).to_string();
    assert_eq!(store_headers(&refused.headers)[1..], ["", "0"]);
    ring.publish(&first.then(&[1])).await;
    refused.answer(421);
    let retried = ring.members[1].answer(200).await;
    assert_eq!(store_headers(&retried), [&stamp, "", "2"]);
    assert_eq!(write.await.unwrap().status, 200);

    ring.send("GET", &CALLERS_OWN, "");
    let read = ring.members[1].answer(200).await;
    assert_eq!(store_headers(&read), ["", "", "2"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cache_gets_none_of_these_headers() {
    let ring = StoreRing::start(&Version::without_handoff(&[0], json!({}))).await;
    ring.put();
    assert_eq!(store_headers(&ring.members[0].answer(200).await), [""; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_table_says_who_must_take_a_write() {
    let writes = json!({"writes": {"wanted": "All"}});
    let version = Version::first(&[0, 1], json!({"write": "Primary"})).with(writes);
    let ring = StoreRing::start(&version).await;

    let write = ring.put();
    ring.members[0].answer(200).await;
    ring.members[1].answer(500).await;
    assert_eq!(write.await.unwrap().error(), (502, "no-quorum"));
}
