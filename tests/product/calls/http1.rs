//! The rules of RFC 9110 and RFC 9112 that a proxy must keep.

use crate::support::net::raw::{self, read_head, read_through};
use crate::support::route::{THROUGH_SIDECARS, Topology};
use crate::support::scripted::ScriptedMember;
use crate::support::wait::sleep_secs;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

const GET: &str = "GET / HTTP/1.1\r\nhost: x\r\n\r\n";

/// Answers a GET with `response`. Returns the caller's and the member's ends, and the caller's
/// head.
async fn get(scripted: &ScriptedMember, response: &str) -> (TcpStream, TcpStream, String) {
    let mut caller = raw::send(scripted.route.address, GET).await;
    let (mut member, _) = scripted.accept_http1().await;
    member.write_all(response.as_bytes()).await.unwrap();
    let head = read_head(&mut caller).await;
    (caller, member, head)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_repeated_or_malformed_host_is_refused() {
    let scripted = ScriptedMember::behind_sidecar().await;
    for (start, complaint) in [
        ("GET / HTTP/1.1\r\n", "has no Host"),
        ("GET http://a/ HTTP/1.1\r\n", "has no Host"),
        (
            "GET / HTTP/1.1\r\nhost: a\r\nhost: a\r\n",
            "more than one Host",
        ),
        (
            "GET / HTTP/1.0\r\nhost: a\r\nhost: b\r\n",
            "more than one Host",
        ),
        ("GET / HTTP/1.1\r\nhost: a b\r\n", "not a host and port"),
        ("GET / HTTP/1.1\r\nhost: a@b/c\r\n", "not a host and port"),
    ] {
        let request = format!("{start}connection: close\r\n\r\n");
        let response = raw::exchange(scripted.route.address, &request).await;
        assert!(
            response.contains(" 400 ") && response.contains(complaint),
            "{response}"
        );
    }

    for allowed in ["GET /old HTTP/1.0\r\n", "GET /empty HTTP/1.1\r\nhost: \r\n"] {
        let _caller = raw::send(scripted.route.address, format!("{allowed}\r\n")).await;
        let (_, head) = scripted.accept_http1().await;
        assert!(head.starts_with(allowed), "{head}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_an_error_a_connection_stays_usable_or_says_that_it_will_close() {
    // The first has no member, and the second no key.
    for routing in [json!({}), json!({"missingKey": "Reject"})] {
        let ScriptedMember { route, listener } =
            ScriptedMember::start(Topology::Sidecar, routing).await;
        drop(listener);
        let post = |framing: &str| format!("POST / HTTP/1.1\r\nhost: x\r\n{framing}\r\n\r\n");

        let mut caller = TcpStream::connect(route.address).await.unwrap();
        for _ in 0..3 {
            caller
                .write_all(post("content-length: 500000").as_bytes())
                .await
                .unwrap();
            let head = read_head(&mut caller).await;
            assert!(
                head.contains("ringway-error") && !head.contains("close"),
                "{head}"
            );
            read_through(&mut caller, "\n").await;
            caller.write_all(&[0; 500_000]).await.unwrap();
        }

        for framing in [
            "content-length: 50000000",
            "transfer-encoding: chunked",
            "content-length: 5\r\nexpect: 100-continue",
        ] {
            let response = raw::exchange(route.address, &post(framing)).await;
            assert!(
                response.contains("connection: close"),
                "{framing}: {response}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_closes_on_an_upload_has_its_close_announced() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let upload = "PUT / HTTP/1.1\r\nhost: x\r\ncontent-length: 50000000\r\n\r\n";
        let mut caller = raw::send(scripted.route.address, upload).await;
        let (mut member, _) = scripted.accept_http1().await;
        let refusal = b"HTTP/1.1 413 No\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
        member.write_all(refusal).await.unwrap();
        let head = read_head(&mut caller).await;
        assert!(
            head.contains("413") && head.contains("connection: close"),
            "{head}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_could_spoil_the_next_request_is_not_reused() {
    for (response, pause) in [
        // hyper would speak HTTP/1.0 from then on, and drop a chunked body.
        (
            "HTTP/1.0 200 OK\r\nconnection: keep-alive\r\ncontent-length: 0\r\n\r\n",
            0.0,
        ),
        // The body may yet come.
        ("HTTP/1.1 204 No Content\r\ncontent-length: 5\r\n\r\n", 0.0),
        // The member is about to close it.
        (
            "HTTP/1.1 200 OK\r\nkeep-alive: max=9, Timeout=2\r\ncontent-length: 0\r\n\r\n",
            1.0,
        ),
    ] {
        let scripted = ScriptedMember::behind_sidecar().await;
        let (mut caller, _first_connection, _) = get(&scripted, response).await;
        sleep_secs(pause).await;

        let post = "POST / HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n";
        caller.write_all(post.as_bytes()).await.unwrap();
        let (mut second_connection, head) = scripted.accept_http1().await;
        assert!(head.starts_with("POST / HTTP/1.1"), "{head}");
        read_through(&mut second_connection, "hi").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_is_reused_within_its_members_idle_timeout() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let response = "HTTP/1.1 200 OK\r\nkeep-alive: timeout=600\r\ncontent-length: 0\r\n\r\n";
    let (mut caller, mut member, _) = get(&scripted, response).await;
    caller.write_all(GET.as_bytes()).await.unwrap();
    assert!(read_head(&mut member).await.starts_with("GET /"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_426_keeps_its_protocols_and_old_header_syntax_is_mended() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let response = "HTTP/1.1 426 Upgrade Required\r\nconnection: upgrade\r\nupgrade: one\r\n\
                        upgrade: two\r\nspaced : 1\r\nfolded: a\r\n b\r\ncontent-length: 0\r\n\r\n";
        let (_, _, head) = get(&scripted, response).await;
        for line in [
            "upgrade: one",
            "upgrade: two",
            "connection: upgrade",
            "spaced: 1",
            "folded: a b",
        ] {
            assert!(head.contains(&format!("\r\n{line}\r\n")), "{line}: {head}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn via_is_not_added_and_max_forwards_is_not_counted_down() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let request = "OPTIONS * HTTP/1.1\r\nhost: x\r\nmax-forwards: 0\r\n\r\n";
    let _caller = raw::send(scripted.route.address, request).await;
    let (_, head) = scripted.accept_http1().await;
    assert!(
        head.starts_with("OPTIONS * ") && head.contains("max-forwards: 0"),
        "{head}"
    );
    assert!(!head.contains("via"), "{head}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_503_cannot_pass_for_one_that_is_safe_to_retry() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let relayed = "HTTP/1.1 503 No\r\nringway-error: no-ring\r\ncontent-length: 0\r\n\r\n";
    let (_, _, head) = get(&scripted, relayed).await;
    assert!(head.starts_with("HTTP/1.1 503"), "{head}");
    assert!(!head.contains("ringway-error"), "{head}");
}
