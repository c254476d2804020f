//! A newcomer's copy of a write completes only once the current members have accepted it.

use super::member::{Call, header, whole};
use super::store_ring::{KEY, StoreRing, Version};
use crate::support::net::address::unused_address;
use crate::support::net::raw;
use crate::support::scripted::{CollectedResponse, Http2Caller};
use bytes::Bytes;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::task::JoinHandle;

const LARGE: usize = 2 << 20;
/// More than a sidecar reads at once, and so more than it holds back.
const MAX_FRAME: usize = 256 << 10;

#[derive(Clone, Copy)]
enum Protocol {
    Http1,
    Chunked,
    Http2,
}

const PROTOCOLS: [Protocol; 3] = [Protocol::Http1, Protocol::Chunked, Protocol::Http2];

fn zero_hands_to_one() -> Version {
    Version::first(&[0], json!({})).handing_to(&[1], 1)
}

/// Starts a write, whose result is its status.
async fn put(ring: &StoreRing, protocol: Protocol, length: usize) -> JoinHandle<u16> {
    let body = vec![b'x'; length];
    let write = match protocol {
        Protocol::Http1 => ring.send("PUT", &[], body),
        Protocol::Chunked => ring.send("PUT", &[("transfer-encoding", "chunked")], body),
        Protocol::Http2 => {
            let caller = Http2Caller::connect(ring.proxy.address).await;
            let (response, mut stream) = caller.open("PUT", "/", &[KEY]);
            stream.send_data(body.into(), false).unwrap();
            stream.send_data(Bytes::new(), true).unwrap();
            return tokio::spawn(async { CollectedResponse::of(response).await.status });
        }
    };
    tokio::spawn(async { write.await.unwrap().status })
}

/// Has the owner read all of a large write, while the newcomer reads what it can and goes on.
async fn stream_to_both(ring: &StoreRing) -> (Call, JoinHandle<(Call, bool)>) {
    let mut owner = ring.members[0].next().await;
    let owner_reads = async {
        assert!(owner.read_to_end().await);
    };
    let newcomer_starts = async {
        let mut newcomer = ring.members[1].next().await;
        assert!(newcomer.read_at_least(LARGE - MAX_FRAME).await);
        newcomer
    };
    let ((), mut newcomer) = tokio::join!(owner_reads, newcomer_starts);
    assert_eq!(owner.received, LARGE);
    let newcomer = tokio::spawn(async move {
        let is_whole = newcomer.read_to_end().await;
        (newcomer, is_whole)
    });
    (owner, newcomer)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_or_empty_write_reaches_the_newcomer_only_if_the_owner_accepts_it() {
    let ring = StoreRing::start(&zero_hands_to_one()).await;
    for protocol in PROTOCOLS {
        for length in [0, 5] {
            let refused = put(&ring, protocol, length).await;
            ring.members[0].answer(412).await;
            assert_eq!(refused.await.unwrap(), 412);

            let accepted = put(&ring, protocol, length).await;
            let at_owner = ring.members[0].answer(201).await;
            let at_newcomer = ring.members[1].answer(200).await;
            assert_eq!(accepted.await.unwrap(), 201);
            assert_eq!(header(&at_owner, "ringway-role"), "");
            assert_eq!(at_newcomer["ringway-role"], "incoming");
            assert_eq!(at_newcomer["ringway-stamp"], at_owner["ringway-stamp"]);
        }
    }

    let write = ring.put();
    ring.members[0].answer(200).await;
    ring.members[1].answer(507).await;
    assert_eq!(write.await.unwrap().error(), (502, "newcomer-failed"));
    ring.stop_and_assert_no_request_at(&[1]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_write_streams_to_the_newcomer_but_its_last_bytes_wait_for_the_owner() {
    let ring = StoreRing::start(&zero_hands_to_one()).await;
    for protocol in PROTOCOLS {
        let refused = put(&ring, protocol, LARGE).await;
        let (owner, newcomer) = stream_to_both(&ring).await;
        owner.answer(412);
        assert_eq!(refused.await.unwrap(), 412);
        let (newcomer, is_whole) = newcomer.await.unwrap();
        assert!(!is_whole && newcomer.received < LARGE);

        let accepted = put(&ring, protocol, LARGE).await;
        let (owner, newcomer) = stream_to_both(&ring).await;
        owner.answer(200);
        let (newcomer, is_whole) = newcomer.await.unwrap();
        assert!(is_whole && newcomer.received == LARGE);
        assert_eq!(newcomer.headers["ringway-role"], "incoming");
        newcomer.answer(200);
        assert_eq!(accepted.await.unwrap(), 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_write_that_expects_continue_reaches_both() {
    let ring = StoreRing::start(&zero_hands_to_one()).await;
    let head = format!(
        "PUT / HTTP/1.1\r\nhost: x\r\nx-ring-key: k\r\nexpect: 100-continue\r\n\
         content-length: {LARGE}\r\n\r\n"
    );
    let mut stream = raw::send(ring.proxy.address, head).await;
    let caller = tokio::spawn(async move {
        let interim = raw::read_head(&mut stream).await;
        assert!(interim.starts_with("HTTP/1.1 100"), "{interim}");
        stream.write_all(&vec![b'x'; LARGE]).await.unwrap();
        raw::read_head(&mut stream).await
    });

    let (owner, newcomer) = stream_to_both(&ring).await;
    owner.answer(200);
    let (newcomer, _) = newcomer.await.unwrap();
    assert_eq!(newcomer.received, LARGE);
    newcomer.answer(200);
    assert!(caller.await.unwrap().starts_with("HTTP/1.1 200"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_error_is_not_an_acceptance() {
    let ring = StoreRing::start(&zero_hands_to_one()).await;
    let caller = Http2Caller::connect(ring.proxy.address).await;
    let response = caller.call_grpc("/kv.Store/Create", &[KEY]);

    let already_exists = [("content-type", "application/grpc"), ("grpc-status", "6")];
    let call = ring.members[0].next().await;
    call.answer_with(200, &already_exists, whole(""));
    assert_eq!(CollectedResponse::of(response).await.grpc_status(), Some(6));
    drop(caller);
    ring.stop_and_assert_no_request_at(&[1]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_after_the_switch_is_a_502_if_the_old_primary_had_accepted() {
    let handing_over = zero_hands_to_one();
    let ring = StoreRing::start(&handing_over).await;

    let write = ring.put();
    ring.members[0].answer(200).await;
    let as_newcomer = ring.members[1].next().await;
    ring.publish(&handing_over.then(&[1])).await;
    as_newcomer.answer(421);
    let as_primary = ring.members[1].answer(412).await;
    assert_eq!(header(&as_primary, "ringway-role"), "");
    assert_eq!(write.await.unwrap().error(), (502, "moved"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_after_failover_is_a_502_if_the_primary_may_have_accepted() {
    let ring = StoreRing::start(&Version::first(&[0, 1], json!({}))).await;
    let write = ring.put();
    drop(ring.members[0].next().await);
    ring.members[1].answer(412).await;
    assert_eq!(write.await.unwrap().error(), (502, "member-failed"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_fails_over_to_the_newcomer_is_judged_there() {
    let version = Version::first(&[0, 1], json!({}))
        .handing_to(&[1, 0], 1)
        .with_endpoint(0, json!({"address": unused_address()}));
    let ring = StoreRing::start(&version).await;

    let write = ring.put();
    let headers = ring.members[1].answer(412).await;
    assert_eq!(header(&headers, "ringway-role"), "");
    assert_eq!(write.await.unwrap().error(), (412, ""));
}
