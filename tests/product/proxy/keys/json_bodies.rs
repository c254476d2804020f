//! `jsonField`: the body is read for its key, within limits, and then passed on.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{Client, Response};
use crate::support::net::raw;
use crate::support::route::{THROUGH_SIDECARS, Topology};
use crate::support::scripted::{CollectedResponse, Http2Member, ScriptedMember};
use crate::support::wait::before_hang;
use bytes::Bytes;
use futures::future::join_all;
use http::HeaderMap;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

const LIMIT: usize = 8 << 20;
const CHUNKED: &str = "POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n";

fn routing() -> Value {
    json!({"key": [{"jsonField": "params.user"}, {"query": "k"}]})
}

/// A body of exactly `length` bytes, whose key comes last. No two parts of it are alike.
fn body(user: &str, length: usize) -> Bytes {
    let end = format!(r#"", "params": {{"user": "{user}"}}}}"#);
    let mut text = r#"{"prompt": ""#.to_owned();
    for number in 0..length / 6 {
        text += &format!("{number:07} ");
    }
    text.truncate(length - end.len());
    (text + &end).into()
}

async fn post(ring: &LocalRing, path: &str, body: impl Into<Bytes>) -> Response {
    Client::new(ring.proxy.address)
        .send("POST", path, &[], body)
        .await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_at_the_end_of_a_body_of_any_size_up_to_the_limit_is_found() {
    let ring = LocalRing::with_routing(6, routing()).await;
    for length in [100, 1 << 16, (1 << 16) + 1, 300_000, LIMIT] {
        let user = format!("user-{length}");
        let response = post(&ring, "/", body(&user, length)).await;
        assert_eq!(response.member(), ring.primary(&user).name, "{response:?}");
        assert_eq!(response.json()["length"], length);
    }

    let response = post(&ring, "/?k=a", body("a", LIMIT + 1)).await;
    assert_eq!(response.error(), (413, "body-too-large"));
    assert!(response.body.contains("8 MiB"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_that_is_not_json_goes_by_the_next_source_whatever_its_size() {
    let ring = LocalRing::with_routing(6, routing()).await;
    let lines = |count| r#"{"params": {"user": "a"}}"#.repeat(count);
    for body in [
        String::new(),
        "x".repeat(2 * LIMIT),
        lines(2),
        lines(LIMIT / 20),
    ] {
        let response = post(&ring, "/?k=b", body.clone()).await;
        assert_eq!(response.member(), ring.primary("b").name, "{response:?}");
        assert_eq!(response.json()["length"], body.len());
    }

    let response = post(&ring, "/", "user=a").await;
    assert_eq!(response.error(), (400, "missing-key"));
    assert!(response.body.contains("params.user in a JSON body"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_member_gets_the_body_and_its_trailers_unchanged() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, routing()).await;
        let sent = body("a", 1 << 20);
        let mut trailers = HeaderMap::new();
        trailers.insert("x-sum", 7.into());

        let (_response, mut upload) = member.caller().await.open("POST", "/", &[]);
        upload.send_data(sent.clone(), false).unwrap();
        upload.send_trailers(trailers).unwrap();

        let request = member.next().await;
        let received = CollectedResponse::of_body(request.request.into_body()).await;
        assert!(received.body == sent);
        assert_eq!(received.headers["x-sum"], "7");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_that_expects_100_continue_gets_it_and_may_send_chunks() {
    let member = ScriptedMember::start(Topology::Sidecar, routing()).await;
    let head = format!("{CHUNKED}Expect: 100-continue\r\n\r\n");
    let mut caller = raw::send(member.route.address, head).await;
    assert!(raw::read_head(&mut caller).await.contains("100 Continue"));

    caller
        .write_all(b"1\r\n{\r\n1\r\n}\r\n0\r\n\r\n")
        .await
        .unwrap();
    let (mut upstream, head) = member.accept_http1().await;
    assert!(!head.contains("expect"), "{head}");
    assert_eq!(
        raw::read_through(&mut upstream, "0\r\n\r\n").await,
        "2\r\n{}\r\n0\r\n\r\n"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_is_not_json_is_not_held_back() {
    let mut member = Http2Member::start(Topology::Sidecar, routing()).await;
    let caller = member.caller().await;

    let _silent_call = caller.open("POST", "/grpc", &[("content-type", "application/grpc")]);
    let grpc = member.next().await;
    assert_eq!(grpc.request.uri().path(), "/grpc");

    for start in ["plain", "{\"line\": 1}\n{\"line\": 2}\n"] {
        let (_response, mut upload) = caller.open("POST", "/upload", &[]);
        upload.send_data(start.into(), false).unwrap();
        assert_eq!(member.next().await.request.uri().path(), "/upload");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_that_does_not_end_gets_408_and_one_that_breaks_off_gets_400() {
    let mut ring = LocalRing::with_routing(1, routing()).await;
    let mut broken = raw::send(
        ring.proxy.address,
        format!("{CHUNKED}\r\n1\r\n{{\r\nno\r\n"),
    )
    .await;
    assert!(raw::read_head(&mut broken).await.contains("bad-request"));

    ring.set_timeout("200ms").await;
    let stalled = "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\n{";
    let head = raw::exchange(ring.proxy.address, stalled).await;
    assert!(
        head.contains(" 408 ") && head.contains("body-timeout"),
        "{head}"
    );
    assert_eq!(ring.total_requests(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn many_large_bodies_take_turns_within_bounded_memory() {
    const CALLERS: usize = 64;
    let spec = json!({"routing": {"key": routing()["key"], "timeout": "90s"}});
    let ring = LocalRing::start(1, spec, &[]).await;
    // The member answers none until it has read all, so a body must give its memory back by then.
    ring.members[0].hold_responses();
    let large = body("a", 6 << 20);
    let release = async {
        ring.members[0].wait_for_requests(CALLERS).await;
        ring.members[0].release_responses();
    };

    let posts = (0..CALLERS).map(|_| post(&ring, "/", large.clone()));
    let (responses, ()) = tokio::join!(join_all(posts), release);
    assert!(responses.iter().all(|response| response.status == 200));
    let peak = ring.proxy.process.peak_mebibytes();
    assert!(peak < 128.0, "{peak} MiB for 384 MiB of bodies");
}

#[tokio::test(flavor = "multi_thread")]
async fn huge_bodies_that_stall_do_not_hold_up_a_usual_one() {
    let spec = json!({"routing": {"key": routing()["key"], "timeout": "1h"}});
    let ring = LocalRing::start(1, spec, &[]).await;
    let head = format!("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: {LIMIT}\r\n\r\n");
    let unfinished = [head.as_bytes(), &body("a", LIMIT)[..LIMIT - 1]].concat();
    // A socket does not hold this much, so each has its share of the memory when this returns.
    let _stalled = join_all((0..4).map(|_| raw::send(ring.proxy.address, &unfinished))).await;

    let response = before_hang(post(&ring, "/", body("a", 1 << 20))).await;
    assert_eq!(response.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_of_unknown_length_has_the_same_limit() {
    let ring = LocalRing::with_routing(1, routing()).await;
    for (length, status) in [(LIMIT, " 200 "), (LIMIT + 1, " 413 ")] {
        let head = format!("{CHUNKED}\r\n{length:x}\r\n");
        let request = [head.as_bytes(), &body("a", length), b"\r\n0\r\n\r\n"].concat();
        let mut caller = raw::send(ring.proxy.address, request).await;
        assert!(raw::read_head(&mut caller).await.contains(status));
    }
}
