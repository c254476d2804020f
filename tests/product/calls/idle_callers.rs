//! An HTTP/1 connection leaves hyper between requests, and must behave as if it had not.

use crate::support::local_ring::LocalRing;
use crate::support::net::raw::{self, read_head, read_until_closed};
use crate::support::scripted::ScriptedMember;
use crate::support::wait::sleep_secs;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

const HEAD: &str = "HEAD / HTTP/1.1\r\nhost: x\r\nx-ring-key: k\r\n\r\n";
/// Long enough for hyper to give up a connection that was busy.
const PAUSE: f64 = 0.6;

async fn send(stream: &mut TcpStream, text: &str) {
    stream.write_all(text.as_bytes()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_may_begin_at_any_point_before_or_after_a_pause() {
    let ring = LocalRing::with_members(1).await;
    let next = format!("\r\n{HEAD}");
    let split_at = async |split: usize| {
        let (early, late) = next.split_at(split);
        let mut caller = raw::send(ring.proxy.address, format!("{HEAD}{early}")).await;
        for rest in [late, HEAD, HEAD] {
            assert!(read_head(&mut caller).await.contains(" 200 "), "{split}");
            sleep_secs(PAUSE).await;
            send(&mut caller, rest).await;
        }
        assert!(read_head(&mut caller).await.contains(" 200 "), "{split}");
    };
    futures::future::join_all((0..next.len()).map(split_at)).await;
    assert_eq!(ring.total_requests(), 4 * next.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rest_of_a_body_that_was_not_read_is_never_taken_for_a_request() {
    let scripted = ScriptedMember::behind_sidecar().await;
    // With no Host, these are refused at once.
    for framing in [
        format!("content-length: {}", HEAD.len()),
        "content-length: 9999999".to_owned(),
        "transfer-encoding: chunked".to_owned(),
    ] {
        let request = format!("PUT / HTTP/1.1\r\n{framing}\r\n\r\n");
        let mut caller = raw::send(scripted.route.address, request).await;
        assert!(read_head(&mut caller).await.contains(" 400 "));
        sleep_secs(PAUSE).await;
        let _ = caller.write_all(HEAD.as_bytes()).await;
        let _ = caller.shutdown().await;
        assert!(!read_until_closed(&mut caller).await.contains("HTTP/1.1"));
    }
    let requests = r#"requests_total{class="4xx"}"#;
    assert_eq!(scripted.route.sidecars[0].metric(requests).await, 3.0);
    assert!(futures::poll!(Box::pin(scripted.listener.accept())).is_pending());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_connection_takes_little_memory() {
    const CALLERS: usize = 800;
    let ring = LocalRing::with_members(1).await;
    let mut callers = Vec::new();
    let mut connect = async |count| {
        for _ in 0..count {
            let mut caller = raw::send(ring.proxy.address, HEAD).await;
            read_head(&mut caller).await;
            callers.push(caller);
        }
        ring.proxy.process.anonymous_kibibytes()
    };
    let before = connect(10).await;
    let each = (connect(CALLERS).await - before) / CALLERS as f64;
    assert!(each < 4.0, "{each} KiB");
}
