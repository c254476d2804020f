//! One call's behaviour never hurts another's.

use crate::support::net::http2::{
    END_HEADERS, END_STREAM, GOAWAY, HEADERS, PREFACE, RST_STREAM, SETTINGS, encode_frame,
    encode_headers, read_frame,
};
use crate::support::net::raw;
use crate::support::route::{THROUGH_SIDECARS, Topology};
use crate::support::scripted::{CollectedResponse, Http2Member, ScriptedMember};
use crate::support::wait::before_hang;
use bytes::Bytes;
use h2::{Reason, SendStream};
use serde_json::json;
use std::future::poll_fn;
use tokio::io::AsyncWriteExt;

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_of_cancels_ends_no_other_call_on_its_connection() {
    let mut settings = h2::server::Builder::new();
    settings.max_pending_accept_reset_streams(usize::MAX);
    let mut member = ScriptedMember::behind_sidecar().await.serve_http2(settings);
    let block = encode_headers(&[
        (":method", "GET"),
        (":scheme", "http"),
        (":path", "/"),
        (":authority", "x"),
    ]);
    let request = |id| encode_frame(HEADERS, END_HEADERS | END_STREAM, id, &block);
    let start = [
        PREFACE.to_vec(),
        encode_frame(SETTINGS, 0, 0, &[]),
        request(1),
    ];
    let mut caller = raw::send(member.route.address, start.concat()).await;
    let mut bystander = member.next().await;

    let cancel = |id| encode_frame(RST_STREAM, 0, id, &8_u32.to_be_bytes());
    let burst: Vec<u8> = (1..5000)
        .flat_map(|number| [request(2 * number + 1), cancel(2 * number + 1)].concat())
        .collect();
    caller.write_all(&burst).await.unwrap();
    // This one shows that the sidecar has read the burst.
    let last = encode_headers(&[
        (":method", "GET"),
        (":scheme", "http"),
        (":path", "/last"),
        (":authority", "x"),
    ]);
    caller
        .write_all(&encode_frame(
            HEADERS,
            END_HEADERS | END_STREAM,
            10_001,
            &last,
        ))
        .await
        .unwrap();
    while member.next().await.request.uri().path() != "/last" {}

    bystander.send_empty_response();
    loop {
        let frame = before_hang(read_frame(&mut caller)).await.unwrap();
        assert_ne!(frame.kind, GOAWAY);
        if frame.stream_id == 1 {
            return assert_eq!(frame.kind, HEADERS);
        }
    }
}

/// Sends this many frames of one byte. Returns once the window has let them all go.
async fn send_tiny_frames(stream: &mut SendStream<Bytes>, count: usize) {
    for _ in 0..count {
        stream.reserve_capacity(1);
        while stream.capacity() == 0 {
            before_hang(poll_fn(|cx| stream.poll_capacity(cx)))
                .await
                .unwrap()
                .unwrap();
        }
        stream.send_data(Bytes::from_static(&[0]), false).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tiny_frames_that_are_not_read_take_little_memory_and_end_nothing() {
    const FRAMES: usize = 200_000;
    let mut settings = h2::server::Builder::new();
    settings
        .initial_connection_window_size(1 << 30)
        .data_frame_budget(usize::MAX);
    let mut member = ScriptedMember::behind_sidecar().await.serve_http2(settings);
    let caller = member.caller().await;
    let bystander = caller.call_grpc("/", &[]);
    let mut bystander_at_member = member.next().await;
    let peak_before = member.route.sidecars[0].process.peak_mebibytes();

    let mut stalled = Vec::new();
    for _ in 0..3 {
        let (response, mut upload) = caller.open("POST", "/", &[]);
        let mut received = member.next().await;
        let mut download = received.send_grpc_head();
        tokio::join!(
            send_tiny_frames(&mut upload, FRAMES),
            send_tiny_frames(&mut download, FRAMES)
        );
        upload.send_data(Bytes::new(), true).unwrap();
        download.send_data(Bytes::new(), true).unwrap();
        stalled.push((response, received.request));
    }

    bystander_at_member.send_empty_response();
    assert_eq!(CollectedResponse::of(bystander).await.status, 200);
    for (response, request) in stalled {
        assert_eq!(CollectedResponse::of(response).await.body.len(), FRAMES);
        assert_eq!(
            CollectedResponse::of_body(request.into_body())
                .await
                .body
                .len(),
            FRAMES
        );
    }
    // Kept as frames, they would take over 200 MiB.
    let growth = member.route.sidecars[0].process.peak_mebibytes() - peak_before;
    assert!(growth < 40.0, "{growth} MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_limit_on_streams_holds_no_call_up() {
    for topology in THROUGH_SIDECARS {
        for limit in [1, 3] {
            let mut settings = h2::server::Builder::new();
            settings.max_concurrent_streams(limit);
            let mut member = ScriptedMember::start(topology, json!({}))
                .await
                .serve_http2(settings);
            let caller = member.caller().await;

            let responses: Vec<_> = (0..20).map(|_| caller.call_grpc("/", &[])).collect();
            let mut all_open = Vec::new();
            for _ in &responses {
                all_open.push(member.next().await);
            }
            for received in &mut all_open {
                received.send_empty_response();
            }
            for response in responses {
                let ending = CollectedResponse::of(response).await;
                assert_eq!((ending.status, ending.grpc_status()), (200, None));
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_that_fills_a_members_window_holds_up_no_other_caller() {
    for topology in THROUGH_SIDECARS {
        // By default, one stream can use up the whole connection's window.
        let mut member = Http2Member::start(topology, json!({})).await;
        let mut uploads = Vec::new();
        for _ in 0..2 {
            let (response, mut upload) = member.caller().await.open("POST", "/", &[]);
            upload.send_data(vec![0; 1 << 20].into(), true).unwrap();
            uploads.push((response, member.next().await));
        }
        let (_response, second) = uploads.pop().unwrap();
        assert_eq!(
            CollectedResponse::of_body(second.request.into_body())
                .await
                .body
                .len(),
            1 << 20
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn responses_that_are_not_read_hold_up_no_other() {
    let mut member = Http2Member::start(Topology::SidecarAndGuard, json!({})).await;
    let caller = member.caller().await;
    let large = Bytes::from(vec![1; 2 << 20]);
    let mut responses = Vec::new();
    for _ in 0..120 {
        responses.push(caller.send("GET", "/", &[]));
        member
            .next()
            .await
            .send_grpc_head()
            .send_data(large.clone(), true)
            .unwrap();
    }
    assert_eq!(
        CollectedResponse::of(responses.swap_remove(99))
            .await
            .body
            .len(),
        large.len()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_members_connection_passes_to_another_caller_unless_a_stream_on_it_was_cancelled() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({})).await;
        let response = member.caller().await.send("GET", "/", &[]);
        member.next().await.send_empty_response();
        CollectedResponse::of(response).await;

        let (response, mut upload) = member.caller().await.open("GET", "/", &[]);
        let mut second = member.next().await;
        assert_eq!(second.responder.stream_id().as_u32(), 3);
        let mut download = second.send_grpc_head();
        let _response = response.await.unwrap();
        upload.send_reset(Reason::CANCEL);
        before_hang(poll_fn(|cx| download.poll_reset(cx)))
            .await
            .unwrap();

        let _response = member.caller().await.send("GET", "/", &[]);
        assert_eq!(member.next().await.responder.stream_id().as_u32(), 1);
    }
}
