//! The rules of RFC 9113 that a proxy must keep.

use crate::support::net::client::Client;
use crate::support::net::http2::{
    END_HEADERS, END_STREAM, GOAWAY, HEADERS, PREFACE, SETTINGS, encode_frame, encode_headers,
    read_frame,
};
use crate::support::net::raw;
use crate::support::route::{THROUGH_SIDECARS, Topology};
use crate::support::scripted::{CollectedResponse, Http2Caller, Http2Member, ScriptedMember};
use crate::support::wait::before_hang;
use bytes::Bytes;
use h2::Reason;
use http::Response;
use serde_json::json;
use std::future::poll_fn;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const REASONS: [Reason; 4] = [
    Reason::CANCEL,
    Reason::INTERNAL_ERROR,
    Reason::ENHANCE_YOUR_CALM,
    Reason::HTTP_1_1_REQUIRED,
];

#[tokio::test(flavor = "multi_thread")]
async fn a_members_reset_reaches_the_caller_with_its_code_after_what_came_before_it() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({})).await;
        let caller = member.caller().await;
        for reason in REASONS {
            let response = caller.call_grpc("/", &[]);
            member.next().await.responder.send_reset(reason);
            assert_eq!(CollectedResponse::of(response).await.reset, Some(reason));

            let response = caller.call_grpc("/", &[]);
            let mut stream = member.next().await.send_grpc_head();
            stream
                .send_data(Bytes::from_static(&[0; 5]), false)
                .unwrap();
            let mut body = response.await.unwrap().into_body();
            assert_eq!(body.data().await.unwrap().unwrap().len(), 5);
            stream.send_reset(reason);
            assert_eq!(CollectedResponse::of_body(body).await.reset, Some(reason));
        }
        assert_eq!(
            member.route.sidecars[0].metric("members_passed_over").await,
            0.0
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callers_reset_reaches_the_member_with_its_code() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({})).await;
        let caller = member.caller().await;
        for reason in REASONS {
            let (_response, mut upload) = caller.open("POST", "/", &[]);
            let received = member.next().await;
            upload.send_reset(reason);
            assert_eq!(
                CollectedResponse::of_body(received.request.into_body())
                    .await
                    .reset,
                Some(reason)
            );

            // After the whole request, and during the response.
            let (response, mut upload) = caller.open("POST", "/", &[]);
            upload.send_data(Bytes::new(), true).unwrap();
            let mut stream = member.next().await.send_grpc_head();
            let _body = response.await.unwrap();
            upload.send_reset(reason);
            let reset = before_hang(poll_fn(|cx| stream.poll_reset(cx))).await;
            assert_eq!(reset.unwrap(), reason);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_may_go_on_after_its_response_or_be_stopped_by_it() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({})).await;
        let caller = member.caller().await;

        let (response, mut upload) = caller.open("POST", "/", &[]);
        let mut received = member.next().await;
        received.send_empty_response();
        assert_eq!(CollectedResponse::of(response).await.status, 200);
        upload.send_data(vec![1; 1 << 20].into(), true).unwrap();
        assert_eq!(
            CollectedResponse::of_body(received.request.into_body())
                .await
                .body
                .len(),
            1 << 20
        );

        // RFC 9113, 8.1: a whole response, and then a reset with NO_ERROR.
        let (response, mut upload) = caller.open("POST", "/", &[]);
        member
            .next()
            .await
            .send_grpc_head()
            .send_data(Bytes::from("whole"), true)
            .unwrap();
        let ending = CollectedResponse::of(response).await;
        assert_eq!((&ending.body[..], ending.reset), (&b"whole"[..], None));
        let reset = before_hang(poll_fn(|cx| upload.poll_reset(cx))).await;
        assert_eq!(reset.unwrap(), Reason::NO_ERROR);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn host_may_stand_in_for_the_authority() {
    for topology in THROUGH_SIDECARS {
        let mut member = Http2Member::start(topology, json!({})).await;
        let headers = [
            (":method", "GET"),
            (":scheme", "http"),
            (":path", "/"),
            ("host", "only"),
        ];
        let request = [
            PREFACE.to_vec(),
            encode_frame(SETTINGS, 0, 0, &[]),
            encode_frame(
                HEADERS,
                END_HEADERS | END_STREAM,
                1,
                &encode_headers(&headers),
            ),
        ];
        let _caller = raw::send(member.route.address, request.concat()).await;
        let request = member.next().await.request;
        assert_eq!(request.uri().authority(), None);
        assert_eq!(request.headers()["host"], "only");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_that_may_have_no_body_gets_none() {
    let mut member = Http2Member::start(Topology::Sidecar, json!({"missingKey": "Reject"})).await;
    let caller = member.caller().await;
    let refusal = CollectedResponse::of(caller.send("HEAD", "/", &[])).await;
    assert_eq!(
        (refusal.status, refusal.body.len(), refusal.reset),
        (400, 0, None)
    );

    for status in [204, 304] {
        let response = caller.send("GET", "/", &[("x-ring-key", "k")]);
        let head = Response::builder().status(status).body(()).unwrap();
        let mut stream = member
            .next()
            .await
            .responder
            .send_response(head, false)
            .unwrap();
        // The sidecar may have reset the stream already, as it wants no body.
        let _ = stream.send_data(Bytes::from("stray"), true);
        let ending = CollectedResponse::of(response).await;
        assert_eq!(
            (ending.status, ending.body.len(), ending.reset),
            (status, 0, None)
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_error_says_when_a_member_speaks_the_other_version() {
    for topology in THROUGH_SIDECARS {
        let scripted = ScriptedMember::start(topology, json!({})).await;
        let answer_with = async |bytes: &[u8]| {
            let (mut member, _) = scripted.accept_http1().await;
            member.write_all(bytes).await.unwrap();
            member
        };

        let response = Http2Caller::connect(scripted.route.address)
            .await
            .send("POST", "/", &[]);
        let _member = answer_with(b"HTTP/1.1 400 Bad Request\r\n\r\n").await;
        let ending = CollectedResponse::of(response).await;
        let text = String::from_utf8(ending.body).unwrap();
        assert!(
            ending.status == 502 && text.contains("does not speak HTTP/2"),
            "{text}"
        );

        let mut caller = Client::new(scripted.route.address);
        let settings = encode_frame(SETTINGS, 0, 0, &[]);
        let (response, _member) =
            tokio::join!(caller.send("POST", "/", &[], ""), answer_with(&settings));
        assert!(
            response.status == 502 && response.body.contains("only HTTP/2"),
            "{response:?}"
        );
        assert_eq!(
            scripted.route.sidecars[0]
                .metric("members_passed_over")
                .await,
            0.0
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_stream_is_sent_again_on_a_new_connection() {
    let mut member = Http2Member::start(Topology::Sidecar, json!({})).await;
    let response = member.caller().await.send("POST", "/", &[]);
    member
        .next()
        .await
        .responder
        .send_reset(Reason::REFUSED_STREAM);

    let mut again = member.next().await;
    assert_eq!(again.responder.stream_id().as_u32(), 1);
    again.send_empty_response();
    assert_eq!(CollectedResponse::of(response).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_in_place_of_a_response_is_counted_as_an_error() {
    let mut member = Http2Member::start(Topology::Sidecar, json!({})).await;
    let response = member.caller().await.send("POST", "/", &[]);
    member
        .next()
        .await
        .responder
        .send_reset(Reason::INTERNAL_ERROR);
    CollectedResponse::of(response).await;

    let sidecar = &member.route.sidecars[0];
    assert_eq!(sidecar.metric(r#"requests_total{class="5xx"}"#).await, 1.0);
    assert_eq!(
        sidecar
            .metric(r#"errors_total{cause="member-failed"}"#)
            .await,
        1.0
    );
}

/// Answers the first stream, and turns the others away.
async fn serve_one_stream(mut stream: TcpStream) {
    stream.read_exact(&mut [0; PREFACE.len()]).await.unwrap();
    let settings = encode_frame(SETTINGS, 0, 0, &[]);
    stream.write_all(&settings).await.unwrap();
    while read_frame(&mut stream).await.unwrap().kind != HEADERS {}

    let last_stream_and_no_error = [0, 0, 0, 1, 0, 0, 0, 0];
    let ok = encode_headers(&[(":status", "200")]);
    let frames = [
        encode_frame(GOAWAY, 0, 0, &last_stream_and_no_error),
        encode_frame(HEADERS, END_HEADERS | END_STREAM, 1, &ok),
    ];
    stream.write_all(&frames.concat()).await.unwrap();
    while read_frame(&mut stream).await.is_ok() {}
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_takes_few_streams_on_each_connection_gets_them_all() {
    for topology in THROUGH_SIDECARS {
        let ScriptedMember { route, listener } = ScriptedMember::start(topology, json!({})).await;
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serve_one_stream(stream));
            }
        });
        let caller = Http2Caller::connect(route.address).await;
        let responses: Vec<_> = (0..50).map(|_| caller.send("POST", "/", &[])).collect();
        for response in responses {
            assert_eq!(CollectedResponse::of(response).await.status, 200);
        }
    }
}
