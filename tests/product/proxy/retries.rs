//! A request is sent again only where that is safe, and the caller learns if it may have run.

use crate::support::local_ring::LocalRing;
use crate::support::net::http2::{
    self, GOAWAY, HEADERS, PREFACE, SETTINGS, encode_frame, read_frame,
};
use crate::support::net::member_state::Behavior;
use serde_json::json;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[tokio::test(flavor = "multi_thread")]
async fn what_may_have_been_processed_is_retried_only_if_idempotent_and_small() {
    for (method, body_length, status, retries) in [
        ("POST", 4, 502, 0),
        ("PUT", 256 << 10, 200, 1),
        ("PUT", 1 << 20, 502, 0),
    ] {
        let ring = LocalRing::with_members(3).await;
        let owners = ring.replicas_of("k");
        owners[0].set(Behavior::ReadsThenCloses);

        let response = ring
            .proxy
            .send(method, "/", "k", vec![b'x'; body_length])
            .await;
        assert_eq!(response.status, status);
        let counts: Vec<usize> = owners.iter().map(|owner| owner.request_count()).collect();
        assert_eq!(counts, [1, retries, 0]);
        for retry in owners[1].requests() {
            assert_eq!(retry.body_length, body_length);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn retries_cannot_multiply_an_overload() {
    let ring = LocalRing::with_members(3).await;
    ring.set_all(Behavior::ReadsThenCloses);
    for _ in 0..500 {
        assert_eq!(ring.proxy.get("k").await.error(), (502, "member-failed"));
    }

    // The budget starts with 100 retries, and earns one for five requests.
    let total = ring.total_requests();
    assert!((600..=700).contains(&total), "{total}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_dies_on_a_pooled_connection_gives_502_and_not_503() {
    let ring = LocalRing::with_members(1).await;
    let member = &ring.members[0];
    assert_eq!(ring.proxy.get("k").await.status, 200);

    member.set(Behavior::NeverAnswers);
    let die_after_reading = async {
        member.wait_for_requests(2).await;
        member.stop().await;
    };
    let (response, ()) = tokio::join!(ring.proxy.send("PUT", "/", "k", "x"), die_after_reading);
    assert_eq!(response.error(), (502, "member-failed"));
}

#[derive(Clone, Copy)]
struct GoAway {
    last_stream_id: u32,
    error_code: u32,
}

impl GoAway {
    /// An HTTP/2 server that answers each connection's first request with this frame.
    async fn serve(self, listener: TcpListener) {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(self.answer(stream));
        }
    }

    async fn answer(self, mut stream: TcpStream) -> io::Result<()> {
        stream.write_all(&encode_frame(SETTINGS, 0, 0, &[])).await?;
        stream.read_exact(&mut [0; PREFACE.len()]).await?;
        while read_frame(&mut stream).await?.kind != HEADERS {}

        let payload = [
            self.last_stream_id.to_be_bytes(),
            self.error_code.to_be_bytes(),
        ];
        stream
            .write_all(&encode_frame(GOAWAY, 0, 0, &payload.concat()))
            .await?;
        stream.shutdown().await?;
        // Closing with bytes unread would send a reset.
        stream.read_to_end(&mut Vec::new()).await?;
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_post_is_retried_if_it_was_beyond_a_goaway_and_not_if_it_was_within() {
    const NO_ERROR: u32 = 0;
    const ENHANCE_YOUR_CALM: u32 = 11;
    for error_code in [NO_ERROR, ENHANCE_YOUR_CALM] {
        // The request is stream 1.
        for (last_stream_id, status, retries) in [(0, 200, 1), (1, 502, 0)] {
            let ring = LocalRing::start(2, json!({"replicas": 2}), &[]).await;
            let owners = ring.replicas_of("k");
            owners[0].stop().await;
            let listener = TcpListener::bind(owners[0].address).await.unwrap();
            let server = tokio::spawn(
                GoAway {
                    last_stream_id,
                    error_code,
                }
                .serve(listener),
            );

            // Not curl, whose version 7 can take a response that comes early for a framing error.
            assert_eq!(http2::post(ring.proxy.address, "k").await, status);
            assert_eq!(owners[1].request_count(), retries);
            server.abort();
        }
    }
}
