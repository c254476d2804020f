//! An HTTP/1.1 event stream leaves hyper after its head, and must behave as if it had not.

use crate::support::net::raw::{self, read_head, read_through, read_until_closed};
use crate::support::route::THROUGH_SIDECARS;
use crate::support::scripted::ScriptedMember;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

const HEAD: &str = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n";
const CHUNKED: &str = "transfer-encoding: chunked\r\n\r\n3\r\none\r\n";
const LAST_CHUNK: &str = "0\r\n\r\n";

/// Returns the caller's and the member's ends, once the event `one` has passed.
async fn open(
    scripted: &ScriptedMember,
    request_headers: &str,
    rest: &str,
) -> (TcpStream, TcpStream) {
    let request =
        format!("POST / HTTP/1.1\r\nhost: x\r\ncontent-length: 2\r\n{request_headers}\r\nhi");
    let mut caller = raw::send(scripted.route.address, request).await;
    let (mut member, _) = scripted.accept_http1().await;
    read_through(&mut member, "hi").await;
    send(&mut member, &format!("{HEAD}{rest}")).await;
    read_through(&mut caller, "\r\n\r\n3\r\none\r\n").await;
    (caller, member)
}

async fn send(stream: &mut TcpStream, text: &str) {
    stream.write_all(text.as_bytes()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn both_connections_go_on_after_it_even_with_a_request_waiting() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let (mut caller, mut member) = open(&scripted, "", CHUNKED).await;
        send(&mut caller, "GET /next HTTP/1.1\r\nhost: x\r\n\r\n").await;
        send(&mut member, "3;x=y\r\ntwo\r\n").await;
        assert_eq!(read_through(&mut caller, "two\r\n").await, "3\r\ntwo\r\n");
        send(&mut member, LAST_CHUNK).await;
        assert_eq!(read_head(&mut caller).await, LAST_CHUNK);

        assert!(
            read_head(&mut member).await.starts_with("GET /next"),
            "{topology:?}"
        );
        send(&mut member, "HTTP/1.1 204 No Content\r\n\r\n").await;
        assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 204"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_gets_its_last_chunk_only_if_the_member_ended_it() {
    let scripted = ScriptedMember::behind_sidecar().await;
    for (start, end, expected) in [
        (CHUNKED, LAST_CHUNK, LAST_CHUNK),
        ("\r\none", "", LAST_CHUNK),
        (CHUNKED, "", ""),
        (CHUNKED, "not a chunk\r\n", ""),
    ] {
        let start = format!("connection: close\r\n{start}");
        let (mut caller, mut member) = open(&scripted, "connection: close\r\n", &start).await;
        send(&mut member, end).await;
        member.shutdown().await.unwrap();
        assert_eq!(
            read_until_closed(&mut caller).await,
            expected,
            "{start:?} {end:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn its_member_learns_that_the_caller_has_gone() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let (mut caller, mut member) = open(&scripted, "", CHUNKED).await;
        caller.shutdown().await.unwrap();
        assert_eq!(read_until_closed(&mut member).await, "");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_with_trailers_or_a_long_head_arrives_whole_too() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let long_header = format!("x-long: {}\r\n", "x".repeat(5000));
    for (header, end) in [
        ("trailer: sum\r\n", "0\r\nsum: 1\r\n\r\n"),
        (&long_header, LAST_CHUNK),
    ] {
        let start = format!("connection: close\r\n{header}{CHUNKED}");
        let (mut caller, mut member) = open(&scripted, "te: trailers\r\n", &start).await;
        send(&mut member, end).await;
        assert_eq!(read_head(&mut caller).await, end);
    }
}
