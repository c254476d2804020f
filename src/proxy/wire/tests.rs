use super::*;
use futures::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::TcpSocket;
use tokio::time::{sleep, timeout};

fn run(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())
        .unwrap();
    runtime.block_on(async {
        batch::start();
        timeout(Duration::from_secs(60), test).await.unwrap()
    });
}

/// With buffers so small that writes are often partial.
async fn connected() -> (Wire, TcpStream) {
    let (near, far) = (TcpSocket::new_v4().unwrap(), TcpSocket::new_v4().unwrap());
    near.set_send_buffer_size(4096).unwrap();
    far.set_recv_buffer_size(4096).unwrap();
    far.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = far.listen(1).unwrap();
    let near = near.connect(listener.local_addr().unwrap()).await.unwrap();
    near.set_nodelay(true).unwrap();
    (Wire::new(near), listener.accept().await.unwrap().0)
}

/// Writes until the peer's not reading holds it up, and returns how much was taken.
async fn fill(wire: &mut Wire) -> usize {
    let mut taken = 0;
    while let Ok(written) = timeout(Duration::from_millis(200), wire.write(&[7; 3000])).await {
        taken += written.unwrap();
        assert!(taken < 1 << 20, "there is no back-pressure");
    }
    taken
}

#[test]
fn messages_of_any_size_on_many_connections_arrive_whole_and_in_order() {
    let one = async |seed| {
        let ((mut wire, mut peer), mut random) =
            (connected().await, fastrand::Rng::with_seed(seed));
        let message = |_| (0..random.usize(1..5000)).map(|_| random.u8(..)).collect();
        let (messages, mut received): (Vec<Vec<u8>>, _) =
            ((0..12).map(message).collect(), Vec::new());
        let write = async {
            for message in &messages {
                wire.write_all(message).await.unwrap();
            }
            wire.shutdown().await.unwrap();
        };
        let read = sleep(Duration::from_millis(100)).then(|()| peer.read_to_end(&mut received));
        tokio::join!(write, read).1.unwrap();
        assert!(received == messages.concat(), "seed {seed}");
    };
    run(futures::future::join_all((0..150).map(one)).map(drop));
}

#[test]
fn a_message_goes_out_even_if_its_wire_is_dropped_at_once() {
    run(async {
        let ((mut wire, mut peer), mut received) = (connected().await, String::new());
        wire.write_all(b"last words").await.unwrap();
        drop(wire);
        peer.read_to_string(&mut received).await.unwrap();
        assert_eq!(received, "last words");
    });
}

#[test]
fn shutdown_waits_for_a_blocked_message() {
    run(async {
        let ((mut wire, mut peer), mut received) = (connected().await, Vec::new());
        let taken = fill(&mut wire).await;
        let (shut, read) = tokio::join!(biased; wire.shutdown(), peer.read_to_end(&mut received));
        assert_eq!((shut.unwrap(), read.unwrap()), ((), taken));
    });
}

#[test]
fn a_blocked_message_does_not_keep_its_connection_open() {
    run(async {
        let (mut wire, peer) = connected().await;
        fill(&mut wire).await;
        wire.reset_on_close(true).unwrap();
        drop(wire);
        assert!(peer.ready(Interest::ERROR).await.unwrap().is_error());
    });
}

#[test]
fn a_failed_send_fails_a_later_write() {
    run(async {
        let (mut wire, peer) = connected().await;
        fill(&mut wire).await;
        drop(peer);
        assert!(wire.write(b"more").await.is_err());
    });
}

#[test]
fn the_task_that_read_last_is_the_one_that_is_woken() {
    run(async {
        let (mut wire, mut peer) = connected().await;
        assert!(wire.read_u8().now_or_never().is_none());
        let reader = tokio::spawn(async move { wire.read_u8().await.unwrap() });
        tokio::task::yield_now().await;
        peer.write_u8(5).await.unwrap();
        assert_eq!(reader.await.unwrap(), 5);
    });
}

#[test]
fn what_was_read_for_a_larger_buffer_is_all_handed_over() {
    run(async {
        let ((mut wire, mut peer), mut room) = (connected().await, [0; 100]);
        assert!(wire.read(&mut room).now_or_never().is_none());
        peer.write_all(b"abc").await.unwrap();
        peer.shutdown().await.unwrap();
        sleep(Duration::from_millis(50)).await;
        for expected in [Some(b'a'), Some(b'b'), Some(b'c'), None] {
            assert_eq!(wire.read_u8().await.ok(), expected);
        }
    });
}

#[test]
fn a_reset_is_not_taken_for_the_end_of_the_stream() {
    run(async {
        let ((mut wire, peer), mut room) = (connected().await, [0; 100]);
        peer.set_zero_linger().unwrap();
        let (read, ()) = tokio::join!(biased; wire.read(&mut room), async move { drop(peer) });
        assert_eq!(read.unwrap_err().kind(), io::ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_wire_that_is_dropped_while_it_waits_to_read_closes() {
    run(async {
        let (mut wire, mut peer) = connected().await;
        assert!(wire.read_u8().now_or_never().is_none());
        drop(wire);
        assert_eq!(peer.read(&mut [0]).await.unwrap(), 0);
    });
}

#[test]
fn a_reset_that_a_write_found_is_also_told_to_the_reader() {
    run(async {
        for length in [1, 2 * batch::SMALL_WRITE] {
            let (mut wire, peer) = connected().await;
            peer.set_zero_linger().unwrap();
            drop(peer);
            while wire.write(&vec![0; length]).await.is_ok() {}
            assert_eq!(
                wire.read(&mut [0]).await.unwrap_err().kind(),
                io::ErrorKind::ConnectionReset
            );
        }
    });
}
