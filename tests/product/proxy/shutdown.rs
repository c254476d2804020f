//! What SIGTERM waits for.

use crate::support::local_ring::LocalRing;
use crate::support::net::http2::{
    ACK, DATA, END_HEADERS, END_STREAM, HEADERS, PING, PREFACE, SETTINGS, WINDOW_UPDATE,
    encode_frame, read_frame,
};
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use crate::support::wait::sleep_secs;
use serde_json::json;
use tokio::io::AsyncWriteExt;

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_finishes_what_is_in_flight() {
    let mut ring = LocalRing::start(1, json!({}), &["--shutdown-timeout", "1h"]).await;
    let member = &ring.members[0];
    member.hold_responses();

    let stop_then_respond = async {
        member.wait_for_requests(1).await;
        ring.proxy.process.signal("TERM");
        ring.proxy.process.wait_for_log("stopping").await;
        // A proxy that did not wait would be gone after this.
        sleep_secs(1.0).await;
        member.release_responses();
    };
    let (response, ()) = tokio::join!(ring.proxy.get("k"), stop_then_respond);
    assert_eq!(response.status, 200);
    assert!(ring.proxy.process.wait_for_exit().await.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_waits_no_longer_than_the_shutdown_timeout() {
    let mut ring = LocalRing::start(1, json!({}), &["--shutdown-timeout", "1s"]).await;
    ring.members[0].set(Behavior::NeverAnswers);

    let stop = async {
        ring.members[0].wait_for_requests(1).await;
        ring.proxy.process.signal("TERM");
    };
    let (response, ()) = tokio::join!(ring.proxy.get("k"), stop);
    assert_eq!(response.status, 0, "the connection closes");
    assert!(ring.proxy.process.wait_for_exit().await.success());
}

/// The caller writes its own frames. A library would read ahead of its user, and so leave nothing
/// in the kernel's queue.
#[tokio::test(flavor = "multi_thread")]
async fn sigterm_waits_until_an_http2_caller_has_read_its_response() {
    /// `SETTINGS_INITIAL_WINDOW_SIZE` of 64 MiB.
    const LARGE_WINDOW: [u8; 6] = [0, 4, 4, 0, 0, 0];
    /// `GET http://a/20-mebibytes` with the key `k`, in HPACK.
    const REQUEST: &[u8] = b"\x82\x86\x04\x0d/20-mebibytes\x01\x01a\x00\x0ax-ring-key\x01k";
    let window_update = |bytes: u32| encode_frame(WINDOW_UPDATE, 0, 0, &bytes.to_be_bytes());

    let mut ring = LocalRing::start(1, json!({}), &["--shutdown-timeout", "1h"]).await;
    let opening = [
        PREFACE,
        &encode_frame(SETTINGS, 0, 0, &LARGE_WINDOW),
        &window_update(64 << 20),
        &encode_frame(HEADERS, END_HEADERS | END_STREAM, 1, REQUEST),
    ];
    let mut caller = raw::send(ring.proxy.address, opening.concat()).await;
    ring.members[0].wait_for_requests(1).await;
    ring.proxy.process.signal("TERM");

    // It reads slowly, and writes as it reads, which would draw a reset from a closed socket.
    let mut received = 0;
    while received < 20 << 20 {
        let frame = read_frame(&mut caller).await.unwrap();
        if frame.kind == PING {
            let answer = encode_frame(PING, ACK, 0, &frame.payload);
            caller.write_all(&answer).await.unwrap();
        } else if frame.kind == DATA {
            received += frame.payload.len();
            caller.write_all(&window_update(1)).await.unwrap();
            sleep_secs(0.002).await;
        }
    }
    drop(caller);
    assert!(ring.proxy.process.wait_for_exit().await.success());
}
