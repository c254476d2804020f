//! A long HTTP/1 body leaves hyper after its head, and must arrive as if it had not.

use crate::support::net::raw::{self, read_head, read_until_closed};
use crate::support::route::THROUGH_SIDECARS;
use crate::support::scripted::ScriptedMember;
use crate::support::wait::{before_hang, seconds};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

const GET: &str = "GET / HTTP/1.1\r\nhost: x\r\n\r\n";
const MEBIBYTE: usize = 1 << 20;

fn random_body(length: usize) -> Vec<u8> {
    let mut body = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut body);
    body
}

fn head(length: usize) -> Vec<u8> {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {length}\r\n\r\n").into_bytes()
}

async fn read_body(caller: &mut TcpStream, length: usize) -> Vec<u8> {
    let head = read_head(caller).await;
    assert!(head.contains(&format!("length: {length}\r\n")), "{head}");
    let mut body = vec![0; length];
    before_hang(caller.read_exact(&mut body)).await.unwrap();
    body
}

/// The member sends a response and then `excess`, in one write, and the caller gets the response.
async fn pass_response(
    member: &mut TcpStream,
    caller: &mut TcpStream,
    length: usize,
    excess: &str,
) {
    let body = random_body(length);
    let response = [&head(length), &body, excess.as_bytes()].concat();
    let (sent, received) = tokio::join!(member.write_all(&response), read_body(caller, length));
    sent.unwrap();
    assert!(received == body, "a body of {length} bytes has changed");
}

#[tokio::test(flavor = "multi_thread")]
async fn bodies_of_any_length_arrive_whole_on_connections_that_go_on() {
    let lengths = [MEBIBYTE, 5, 65_535, 65_536, 65_537, 9 * MEBIBYTE + 1, 0];
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let mut caller = raw::send(scripted.route.address, GET.repeat(lengths.len() + 1)).await;
        let (mut member, _) = scripted.accept_http1().await;
        for length in lengths {
            pass_response(&mut member, &mut caller, length, "").await;
            assert!(read_head(&mut member).await.starts_with("GET / "));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_that_does_not_read_holds_back_only_its_own_member_and_loses_nothing() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let body = random_body(64 * MEBIBYTE);
    let mut slow_caller = raw::send(scripted.route.address, GET).await;
    let (mut held_member, _) = scripted.accept_http1().await;
    held_member.write_all(&head(body.len())).await.unwrap();
    let mut unsent = body.as_slice();
    while let Ok(written) = timeout(seconds(0.3), held_member.write(unsent)).await {
        unsent = &unsent[written.unwrap()..];
        assert!(!unsent.is_empty(), "there is no back-pressure");
    }

    // Enough for one to share the slow caller's worker, and so its pipe.
    for _ in 0..std::thread::available_parallelism().unwrap().get() {
        let mut caller = raw::send(scripted.route.address, GET).await;
        let (mut member, _) = scripted.accept_http1().await;
        pass_response(&mut member, &mut caller, MEBIBYTE, "").await;
    }

    let reading = read_body(&mut slow_caller, body.len());
    let (sent, received) = tokio::join!(held_member.write_all(unsent), reading);
    sent.unwrap();
    assert!(received == body);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_member_sends_beyond_the_length_reaches_nobody() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let mut caller = raw::send(scripted.route.address, GET).await;
    let (mut member, _) = scripted.accept_http1().await;
    pass_response(
        &mut member,
        &mut caller,
        MEBIBYTE,
        "HTTP/1.1 418 No\r\n\r\n",
    )
    .await;
    assert_eq!(read_until_closed(&mut member).await, "");

    caller.write_all(GET.as_bytes()).await.unwrap();
    let (mut member, _) = scripted.accept_http1().await;
    pass_response(&mut member, &mut caller, 5, "").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_is_to_close_does_so_after_the_body() {
    for request in [
        "GET / HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n",
        "GET / HTTP/1.0\r\n\r\n",
        "GET / HTTP/1.0\r\nconnection: keep-alive\r\n\r\n",
        // RFC 9112, 6.1: what follows this must not be taken for a request.
        "PUT / HTTP/1.1\r\nhost: x\r\ncontent-length: 99\r\ntransfer-encoding: chunked\r\n\r\n\
         0\r\n\r\nGET / HTTP/1.1\r\nhost: x\r\n\r\n",
    ] {
        let scripted = ScriptedMember::behind_sidecar().await;
        let mut caller = raw::send(scripted.route.address, request).await;
        let (mut member, _) = scripted.accept_http1().await;
        pass_response(&mut member, &mut caller, MEBIBYTE, "").await;
        assert_eq!(read_until_closed(&mut caller).await, "", "{request}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_length_that_is_given_twice_is_passed_on() {
    let scripted = ScriptedMember::behind_sidecar().await;
    let mut caller = raw::send(scripted.route.address, GET).await;
    let (mut member, _) = scripted.accept_http1().await;
    let head = "HTTP/1.1 200 OK\r\ncontent-length: 70000, 70000\r\n\r\nstart";
    member.write_all(head.as_bytes()).await.unwrap();
    assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 200 "));
    assert_eq!(raw::read_through(&mut caller, "start").await, "start");
}

#[tokio::test(flavor = "multi_thread")]
async fn either_side_that_leaves_in_the_middle_is_seen_by_the_other() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let open = async || {
            let mut caller = raw::send(scripted.route.address, GET).await;
            let (mut member, _) = scripted.accept_http1().await;
            member.write_all(&head(MEBIBYTE)).await.unwrap();
            read_head(&mut caller).await;
            member.write_all(b"start").await.unwrap();
            raw::read_through(&mut caller, "start").await;
            (caller, member)
        };

        let (mut caller, member) = open().await;
        drop(member);
        assert_eq!(read_until_closed(&mut caller).await, "");
        let errors = r#"errors_total{cause="member-failed"}"#;
        assert_eq!(scripted.route.sidecars[0].metric(errors).await, 1.0);

        let (caller, mut member) = open().await;
        drop(caller);
        assert_eq!(read_until_closed(&mut member).await, "");
    }
}
