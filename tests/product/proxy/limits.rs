//! Each limit has a clear refusal, and none ends the process.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{self, Client};
use crate::support::net::http2::{PREFACE, SETTINGS, read_frame};
use crate::support::net::raw;
use crate::support::process::ringway;
use crate::support::scripted::{CollectedResponse, Http2Caller};
use crate::support::sidecar::Sidecar;
use crate::support::wait::{eventually, sleep_secs};
use futures::future::join_all;
use serde_json::json;
use std::process::Command;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

#[tokio::test(flavor = "multi_thread")]
async fn a_head_or_a_key_that_is_too_long_is_refused() {
    let ring = LocalRing::with_members(1).await;
    for end in ["", "\r\n\r\n"] {
        let head = format!("GET / HTTP/1.1\r\nx: {}{end}", "x".repeat(66_000));
        let response = raw::exchange(ring.proxy.address, &head).await;
        assert!(response.starts_with("HTTP/1.1 431"), "{response}");
    }

    let response = ring.proxy.get(&"k".repeat(4097)).await;
    assert_eq!(response.error(), (400, "key-too-long"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_head_or_an_http2_preface_that_is_late_is_refused() {
    let ring = LocalRing::start(1, json!({}), &["--header-timeout", "1s"]).await;
    for unfinished in ["GET / HTTP/1.1\r\nhost:", "PRI * "] {
        let response = raw::exchange(ring.proxy.address, unfinished).await;
        assert!(response.starts_with("HTTP/1.1 408"), "{response}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_http2_preface_may_come_in_pieces() {
    let ring = LocalRing::with_members(1).await;
    for split in [3, 14, 18, 23] {
        let (first, rest) = PREFACE.split_at(split);
        let mut caller = raw::send(ring.proxy.address, first).await;
        // The one worker has read the first piece by the time that it answers a later caller.
        assert_eq!(ring.proxy.get("k").await.status, 200);

        caller.write_all(rest).await.unwrap();
        let frame = read_frame(&mut caller).await.unwrap();
        assert_eq!(frame.kind, SETTINGS, "split at {split}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_count_toward_the_limit_and_finished_ones_do_not() {
    let flags = ["--max-connections", "3", "--header-timeout", "1s"];
    let ring = LocalRing::start(1, json!({}), &flags).await;
    let address = ring.proxy.address;

    // These callers have their responses, but have yet to close.
    let mut finished = Vec::new();
    for _ in 0..6 {
        let mut caller = raw::send(address, "GET / HTTP/1.0\r\nx-ring-key: k\r\n\r\n").await;
        let mut response = String::new();
        caller.read_to_string(&mut response).await.unwrap();
        assert!(response.starts_with("HTTP/1.0 200"), "{response}");
        finished.push(caller);
    }

    let mut callers = [(); 3].map(|()| Client::new(address));
    for round in 0..2 {
        for caller in &mut callers {
            let response = caller.send("GET", "/", &[("x-ring-key", "k")], "").await;
            assert_eq!(response.status, 200);
        }
        // Longer than the header timeout, which must not close a connection that is only idle.
        sleep_secs(1.5).await;
        let refusal = raw::exchange(address, "GET / HTTP/1.1\r\n\r\n").await;
        assert!(
            refusal.contains("too-many-connections"),
            "{round}: {refusal}"
        );
    }
}

/// Starts a sidecar with these arguments to `ulimit`.
async fn limited_sidecar(ring: &LocalRing, limit: &str) -> Sidecar {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit {limit}; exec "$0" "$@""#)]);
    command.arg(ringway().get_program());
    command.args(["proxy", "--workers", "1", "--ring-file"]);
    Sidecar::start(command.arg(&ring.file.path)).await
}

/// Opens an event stream, and returns it with its response's head.
async fn open_stream(proxy: &Sidecar) -> (TcpStream, String) {
    let request = "GET /events HTTP/1.1\r\nhost: x\r\nx-ring-key: k\r\n\r\n";
    let mut stream = raw::send(proxy.address, request).await;
    let head = raw::read_head(&mut stream).await;
    (stream, head)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_soft_limit_on_open_files_is_raised() {
    let ring = LocalRing::with_members(1).await;
    let proxy = limited_sidecar(&ring, "-S -n 64").await;
    for (_, head) in join_all((0..80).map(|_| open_stream(&proxy))).await {
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn at_a_hard_limit_on_open_files_callers_get_503_and_probes_are_answered() {
    let ring = LocalRing::with_members(1).await;
    let proxy = limited_sidecar(&ring, "-n 128").await;
    let streams = join_all((0..100).map(|_| open_stream(&proxy))).await;
    let count = |text: &str| {
        streams
            .iter()
            .filter(|(_, head)| head.contains(text))
            .count()
    };
    assert_eq!((count(" 200 "), count("too-many-connections")), (21, 79));
    assert_eq!(client::get(proxy.admin, "/healthz").await.status, 200);

    let caller = Http2Caller::connect(proxy.address).await;
    let refusal = CollectedResponse::of(caller.call_grpc("/", &[])).await;
    let message = refusal.headers["grpc-message"].to_str().unwrap();
    assert!(message.contains("limit on open files"), "{message}");

    drop(streams);
    eventually("it serves again", async || {
        proxy.get("k").await.status == 200
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_to_members_give_way_when_open_files_run_short() {
    let ring = LocalRing::with_members(20).await;
    let proxy = limited_sidecar(&ring, "-n 96").await;
    let mut caller = Client::new(proxy.address);
    for number in 0..60 {
        let response = caller
            .send("POST", "/", &[("x-ring-key", &number.to_string())], "")
            .await;
        assert_eq!(response.status, 200, "{response:?}");
    }
}
