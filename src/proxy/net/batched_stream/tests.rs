//! A batched stream against a plain one, over real sockets.

use super::*;
use futures::FutureExt;
use futures::future::join_all;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, LocalOptions};
use tokio::time::{sleep, timeout};

fn run(test: impl Future<Output = ()>) {
    let mut builder = Builder::new_current_thread();
    let runtime = builder
        .enable_all()
        .build_local(LocalOptions::default())
        .unwrap();
    runtime.block_on(async {
        batch::start();
        timeout(Duration::from_secs(60), test).await.unwrap()
    });
}

/// Both ends of a connection, with buffers so small that writes are often partial.
async fn connected_pair() -> (BatchedStream, TcpStream) {
    let server = TcpSocket::new_v4().unwrap();
    server.set_recv_buffer_size(4096).unwrap();
    server.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = server.listen(1).unwrap();

    let client = TcpSocket::new_v4().unwrap();
    client.set_send_buffer_size(4096).unwrap();
    let stream = client
        .connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    stream.set_nodelay(true).unwrap();

    let (peer, _) = listener.accept().await.unwrap();
    (BatchedStream::new(stream), peer)
}

/// Writes to a peer that does not read until a write blocks, and returns the bytes written.
async fn write_until_blocked(stream: &mut BatchedStream) -> usize {
    let mut total = 0;
    while let Ok(written) = timeout(Duration::from_millis(200), stream.write(&[7; 3000])).await {
        total += written.unwrap();
        assert!(total < 1 << 20, "there is no back-pressure");
    }
    total
}

async fn send_random_messages_to_a_late_reader(seed: u64) {
    let (mut stream, mut peer) = connected_pair().await;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut messages: Vec<Vec<u8>> = Vec::new();
    for _ in 0..12 {
        let longest = if random.u8(..10) == 0 {
            2 * batch::MAX_WRITE_BYTES
        } else {
            3000
        };
        let length = random.usize(1..longest);
        messages.push((0..length).map(|_| random.u8(..)).collect());
    }

    let write = async {
        for message in &messages {
            stream.write_all(message).await.unwrap();
        }
        stream.shutdown().await.unwrap();
    };
    let mut received = Vec::new();
    let read = async {
        sleep(Duration::from_millis(100)).await;
        peer.read_to_end(&mut received).await.unwrap();
    };
    tokio::join!(write, read);

    assert!(received == messages.concat(), "seed {seed}");
}

#[test]
fn messages_of_any_size_on_many_connections_arrive_whole_and_in_order() {
    run(async {
        join_all((0..150).map(send_random_messages_to_a_late_reader)).await;
    });
}

#[test]
fn writes_that_follow_each_other_are_joined_up_to_a_limit() {
    run(async {
        let (mut stream, _peer) = connected_pair().await;
        let mut joined = 0;
        while stream.write(&[7; 1000]).now_or_never().is_some() {
            joined += 1;
            assert!(joined < 100, "there is no back-pressure");
        }
        assert!(joined > 50, "{joined}");
    });
}

#[test]
fn a_message_goes_out_even_if_its_stream_is_dropped_at_once() {
    run(async {
        let (mut stream, mut peer) = connected_pair().await;
        stream.write_all(b"goodbye").await.unwrap();
        drop(stream);

        let mut received = String::new();
        peer.read_to_string(&mut received).await.unwrap();
        assert_eq!(received, "goodbye");
    });
}

#[test]
fn shutdown_waits_for_a_blocked_message() {
    run(async {
        let (mut stream, mut peer) = connected_pair().await;
        let written = write_until_blocked(&mut stream).await;

        let mut received = Vec::new();
        let (shutdown, read) =
            tokio::join!(biased; stream.shutdown(), peer.read_to_end(&mut received));
        shutdown.unwrap();
        assert_eq!(read.unwrap(), written);
    });
}

#[test]
fn a_blocked_message_does_not_keep_its_connection_open() {
    run(async {
        let (mut stream, peer) = connected_pair().await;
        write_until_blocked(&mut stream).await;
        stream.set_close_mode(CloseMode::Reset).unwrap();
        drop(stream);
        assert!(peer.ready(Interest::ERROR).await.unwrap().is_error());
    });
}

#[test]
fn a_failed_send_fails_a_later_write() {
    run(async {
        let (mut stream, peer) = connected_pair().await;
        write_until_blocked(&mut stream).await;
        drop(peer);
        assert!(stream.write(b"more").await.is_err());
    });
}

#[test]
fn the_task_that_read_last_is_the_one_that_is_woken() {
    run(async {
        let (mut stream, mut peer) = connected_pair().await;
        assert!(stream.read_u8().now_or_never().is_none());
        let reader = tokio::spawn(async move { stream.read_u8().await.unwrap() });
        tokio::task::yield_now().await;
        peer.write_u8(5).await.unwrap();
        assert_eq!(reader.await.unwrap(), 5);
    });
}

#[test]
fn what_was_read_for_a_larger_buffer_is_all_handed_over() {
    run(async {
        let (mut stream, mut peer) = connected_pair().await;
        assert!(stream.read(&mut [0; 100]).now_or_never().is_none());
        peer.write_all(b"abc").await.unwrap();
        peer.shutdown().await.unwrap();

        // Lets the batch read all three bytes before the smaller reads begin.
        sleep(Duration::from_millis(50)).await;
        for expected in [Some(b'a'), Some(b'b'), Some(b'c'), None] {
            assert_eq!(stream.read_u8().await.ok(), expected);
        }
    });
}

#[test]
fn a_reset_is_not_taken_for_the_end_of_the_stream() {
    run(async {
        let (mut stream, peer) = connected_pair().await;
        peer.set_zero_linger().unwrap();

        let mut buffer = [0; 100];
        let (read, ()) = tokio::join!(biased; stream.read(&mut buffer), async move { drop(peer) });
        assert_eq!(read.unwrap_err().kind(), io::ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_stream_that_is_dropped_while_it_waits_to_read_closes() {
    run(async {
        let (mut stream, mut peer) = connected_pair().await;
        assert!(stream.read_u8().now_or_never().is_none());
        drop(stream);
        assert_eq!(peer.read(&mut [0]).await.unwrap(), 0);
    });
}

#[test]
fn a_reset_that_a_write_found_is_also_told_to_the_reader() {
    run(async {
        for length in [1, 2 * batch::MAX_WRITE_BYTES] {
            let (mut stream, peer) = connected_pair().await;
            peer.set_zero_linger().unwrap();
            drop(peer);
            while stream.write(&vec![0; length]).await.is_ok() {}

            let error = stream.read(&mut [0]).await.unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
        }
    });
}
