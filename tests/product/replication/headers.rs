//! `Ringway-Stamp`, `Ringway-Role` and `Ringway-Changed`.

use super::member::header;
use super::store_ring::{StoreRing, Version};
use crate::support::net::{client, raw};
use crate::support::wait::before_hang;
use http::HeaderMap;
use serde_json::json;
use std::time::UNIX_EPOCH;

const CALLERS_OWN: [(&str, &str); 3] = [
    ("ringway-stamp", "7"),
    ("ringway-role", "incoming"),
    ("ringway-changed", "99"),
];

fn store_headers(headers: &HeaderMap) -> [&str; 3] {
    CALLERS_OWN.map(|(name, _)| header(headers, name))
}

fn now_nanos() -> u128 {
    UNIX_EPOCH.elapsed().unwrap().as_nanos()
}

fn stamp(headers: &HeaderMap) -> u128 {
    header(headers, "ringway-stamp").parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn stamps_are_the_time_and_are_the_same_at_each_replica() {
    let version = Version::without_handoff(&[0, 1], json!({"write": "All"}));
    let ring = StoreRing::with_workers(2, &version).await;

    let mut last = now_nanos();
    for _ in 0..10 {
        let write = ring.send("PUT", &CALLERS_OWN, "value");
        let first = ring.members[0].answer(200).await;
        let second = ring.members[1].answer(200).await;
        assert_eq!(write.await.unwrap().status, 200);

        assert_eq!(stamp(&first), stamp(&second));
        assert_eq!(store_headers(&first)[1..], ["", "0"]);
        assert!(stamp(&first) > last);
        last = stamp(&first);
    }
    assert!(last < now_nanos());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_is_stamped_before_it_waits_for_a_connection() {
    let (member, _filler) = raw::full_listener().await;
    let endpoint = json!({"address": member.local_addr().unwrap()});
    let ring = StoreRing::start(&Version::first(&[0], json!({})).with_endpoint(0, endpoint)).await;

    let write = "PUT / HTTP/1.0\r\nx-ring-key: k\r\n\r\n";
    let _caller = raw::send(ring.proxy.address, write).await;
    // The one worker has read the write by the time that it answers two later requests.
    for _ in 0..2 {
        assert_eq!(client::get(ring.proxy.address, "/").await.status, 400);
    }
    let while_connecting = now_nanos();

    let _filler = member.accept().await.unwrap();
    let (mut connection, _) = before_hang(member.accept()).await.unwrap();
    raw::read_through(&mut connection, "ringway-stamp: ").await;
    let stamp = raw::read_through(&mut connection, "\r\n").await;
    assert!(stamp.trim().parse::<u128>().unwrap() < while_connecting);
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
async fn for_a_cache_these_headers_are_neither_added_nor_removed() {
    let ring = StoreRing::start(&Version::without_handoff(&[0], json!({}))).await;
    ring.put();
    assert_eq!(store_headers(&ring.members[0].answer(200).await), [""; 3]);

    ring.send("PUT", &CALLERS_OWN, "value");
    let passed_on = ring.members[0].answer(200).await;
    assert_eq!(store_headers(&passed_on), ["7", "incoming", "99"]);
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
