//! However either side ends a connection, the other learns the truth, and nothing is left open.

use crate::support::local_ring::LocalRing;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw::{self, read_head};
use crate::support::wait::{sleep_secs, within};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

const ENDLESS_UPLOAD: &str = "POST / HTTP/1.1\r\ncontent-length: 999999999";

/// A proxy whose one member is played by the test, byte by byte.
struct RawMember {
    ring: LocalRing,
    listener: TcpListener,
}

/// The test's two ends of one request through the proxy.
struct Exchange {
    caller: TcpStream,
    member: TcpStream,
}

impl RawMember {
    async fn start(flags: &[&str]) -> Self {
        let ring = LocalRing::start(1, json!({}), flags).await;
        ring.members[0].stop().await;
        let listener = TcpListener::bind(ring.members[0].address).await.unwrap();
        Self { ring, listener }
    }

    /// Sends a request's head, and once the member has that, the start of a response.
    async fn exchange(&self, request_head: &str, response: &str) -> Exchange {
        let request = format!("{request_head}\r\nhost: x\r\nx-ring-key: k\r\n\r\n");
        let caller = raw::send(self.ring.proxy.address, request).await;
        let (mut member, _) = self.listener.accept().await.unwrap();
        read_head(&mut member).await;
        member.write_all(response.as_bytes()).await.unwrap();
        Exchange { caller, member }
    }
}

async fn assert_head_starts_with(caller: &mut TcpStream, start: &str) {
    let head = read_head(caller).await;
    assert!(head.starts_with(start), "{head}");
}

/// Writes a body in the background, and then keeps the connection open while the result lives.
fn upload(caller: TcpStream, length: usize) -> tokio::task::JoinHandle<TcpStream> {
    tokio::spawn(async move {
        let mut caller = caller;
        let _ = caller.write_all(&vec![0; length]).await;
        caller
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_that_a_member_never_reads_leaves_nothing_open() {
    let ring = LocalRing::with_routing(1, json!({"timeout": "1s"})).await;
    ring.members[0].set(Behavior::NeverReads);

    let response = ring.proxy.send("POST", "/", "k", vec![0; 64 << 20]).await;
    assert_eq!(response.error(), (504, "timeout"), "{response:?}");
    ring.proxy.wait_until_no_connection_is_open().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_accepted_upload_reaches_a_member_that_is_slow_to_read_it() {
    const LENGTH: usize = 32 << 20;
    let raw_member = RawMember::start(&[]).await;
    let request = format!("POST / HTTP/1.1\r\ncontent-length: {LENGTH}");
    let accepted = "HTTP/1.1 202 Accepted\r\ncontent-length: 0\r\n\r\n";
    let Exchange {
        mut caller,
        mut member,
    } = raw_member.exchange(&request, accepted).await;
    assert_head_starts_with(&mut caller, "HTTP/1.1 202").await;

    let _upload = upload(caller, LENGTH);
    // Longer than the 10 s that a refused upload may stall for.
    sleep_secs(12.0).await;
    assert_eq!(
        member.read_exact(&mut vec![0; LENGTH]).await.unwrap(),
        LENGTH
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_upload_is_cut_only_once_it_stalls() {
    let raw_member = RawMember::start(&[]).await;
    let refused = "HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n";
    let Exchange {
        mut caller,
        mut member,
    } = raw_member.exchange(ENDLESS_UPLOAD, refused).await;
    assert_head_starts_with(&mut caller, "HTTP/1.1 413").await;

    // In all, longer than the 10 s that it may stall for.
    for byte in 0..24 {
        sleep_secs(0.5).await;
        caller.write_u8(byte).await.unwrap();
        assert_eq!(member.read_u8().await.unwrap(), byte);
    }

    // The member reads no more.
    let _upload = upload(caller, 64 << 20);
    raw_member
        .ring
        .proxy
        .wait_until_no_connection_is_open()
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_during_an_upload_breaks_off_the_response() {
    let raw_member = RawMember::start(&[]).await;
    let unframed = "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\npart";
    // The proxy may meet the reset as it reads or as it writes, so this is repeated.
    for _ in 0..10 {
        let Exchange {
            mut caller,
            mut member,
        } = raw_member.exchange(ENDLESS_UPLOAD, unframed).await;
        raw::read_through(&mut caller, "4\r\npart\r\n").await;

        let (mut from_proxy, mut to_proxy) = caller.into_split();
        tokio::spawn(async move {
            let _ = to_proxy.write_all(&vec![0; 32 << 20]).await;
            // A caller that closes its sending side is taken to have gone.
            to_proxy.forget();
        });
        member.read_exact(&mut vec![0; 1 << 20]).await.unwrap();
        member.set_zero_linger().unwrap();
        drop(member);

        let mut rest = Vec::new();
        let _ = from_proxy.read_to_end(&mut rest).await;
        assert_eq!(
            String::from_utf8_lossy(&rest),
            "",
            "no last chunk may follow"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_gets_the_head_of_a_response_that_breaks_off_at_once() {
    let raw_member = RawMember::start(&[]).await;
    let request = "POST / HTTP/1.1\r\ncontent-length: 0";
    let head_only = "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n";
    // The proxy may learn of the close with the head or after it, so this is repeated.
    for _ in 0..40 {
        let Exchange { mut caller, member } = raw_member.exchange(request, head_only).await;
        drop(member);
        assert_head_starts_with(&mut caller, "HTTP/1.1 200").await;
        assert!(caller.read_u8().await.is_err());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_to_a_tunnel_fail_once_its_member_has_closed() {
    let raw_member = RawMember::start(&[]).await;
    let offer = "GET / HTTP/1.1\r\nconnection: upgrade\r\nupgrade: raw";
    let switching = "HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: raw\r\n\r\n";
    let Exchange { mut caller, member } = raw_member.exchange(offer, switching).await;
    assert_head_starts_with(&mut caller, "HTTP/1.1 101").await;

    drop(member);
    within(20.0, "a write fails", async || {
        caller.write_u8(0).await.is_err()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_http_1_0_only_a_whole_body_ends_without_a_reset() {
    for signal in [None, Some("TERM"), Some("KILL")] {
        let raw_member = RawMember::start(&["--shutdown-timeout", "0s"]).await;
        let unframed = "HTTP/1.0 200 OK\r\n\r\npart";
        let Exchange {
            mut caller,
            mut member,
        } = raw_member.exchange("GET / HTTP/1.0", unframed).await;
        read_head(&mut caller).await;

        if let Some(signal) = signal {
            raw_member.ring.proxy.process.signal(signal);
            assert!(
                caller.read_to_end(&mut Vec::new()).await.is_err(),
                "{signal}"
            );
        } else {
            member.shutdown().await.unwrap();
            assert_eq!(caller.read_to_end(&mut Vec::new()).await.unwrap(), 4);
        }
    }
}
