//! However either side ends a connection, the other learns the truth, and nothing is left open.

use crate::support::member::Mood;
use crate::support::rig::Rig;
use crate::support::{WEIGHT, client, eventually, pause, within};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const WINDOW_UPDATE: u8 = 8;

/// Reads up to the empty line.
async fn read_head(stream: &mut TcpStream) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(stream.read_u8().await.unwrap());
    }
    String::from_utf8(head).unwrap()
}

/// A proxy whose one member is played by the test, byte by byte.
struct Stage {
    rig: Rig,
    member: TcpListener,
}

impl Stage {
    async fn new(flags: &[&str]) -> Self {
        let rig = Rig::start(1, json!({}), flags).await;
        rig.members[0].stop().await;
        Self {
            member: TcpListener::bind(rig.members[0].address).await.unwrap(),
            rig,
        }
    }

    /// Returns the caller's end and the member's, once the member has the head.
    async fn call(&self, head: &str) -> (TcpStream, TcpStream) {
        let mut caller = TcpStream::connect(self.rig.proxy.address).await.unwrap();
        caller
            .write_all(format!("{head}\r\nx-ring-key: k\r\n\r\n").as_bytes())
            .await
            .unwrap();
        let mut member = self.member.accept().await.unwrap().0;
        read_head(&mut member).await;
        (caller, member)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upload_that_a_member_never_reads_leaves_nothing_open() {
    let rig = Rig::routing(1, json!({"timeout": "1s"})).await;
    rig.members[0].set(Mood::NeverReads);
    pause(1.0).await;
    let before = rig.proxy.process.descriptors();
    assert_eq!(
        rig.proxy
            .send("POST", "/", "k", vec![0; 64 << 20])
            .await
            .error(),
        (504, "timeout")
    );
    eventually("both sockets have closed", async || {
        rig.proxy.process.descriptors() <= before
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_accepted_upload_reaches_a_member_that_is_slow_to_read_it() {
    let stage = Stage::new(&[]).await;
    let (mut caller, mut member) = stage
        .call(&format!("POST / HTTP/1.1\r\ncontent-length: {}", 32 << 20))
        .await;
    member
        .write_all(b"HTTP/1.1 202 Accepted\r\ncontent-length: 0\r\n\r\n")
        .await
        .unwrap();
    assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 202"));
    let _upload = tokio::spawn(async move { (caller.write_all(&vec![0; 32 << 20]).await, caller) });
    pause(12.0).await;
    assert_eq!(
        member.read_exact(&mut vec![0; 32 << 20]).await.unwrap(),
        32 << 20
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_upload_goes_on_while_it_moves_and_no_longer() {
    let stage = Stage::new(&[]).await;
    let (mut caller, mut member) = stage
        .call("POST / HTTP/1.1\r\ncontent-length: 999999999")
        .await;
    member
        .write_all(b"HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n")
        .await
        .unwrap();
    assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 413"));
    for byte in 0..8 {
        pause(1.5).await;
        caller.write_u8(byte).await.unwrap();
        assert_eq!(member.read_u8().await.unwrap(), byte);
    }
    let open = stage.rig.proxy.process.descriptors();
    tokio::spawn(async move { caller.write_all(&vec![0; 64 << 20]).await });
    eventually("both sockets have closed", async || {
        stage.rig.proxy.process.descriptors() <= open - 2
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_during_an_upload_does_not_end_the_response_well() {
    let stage = Stage::new(&[]).await;
    for _ in 0..10 {
        let (caller, mut member) = stage
            .call("POST / HTTP/1.1\r\ncontent-length: 999999999")
            .await;
        let ((mut from, mut to), mut response) = (caller.into_split(), Vec::new());
        tokio::spawn(async move { (to.write_all(&vec![0; 32 << 20]).await, to.forget()) });
        member
            .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\npart")
            .await
            .unwrap();
        member.read_exact(&mut vec![0; 1 << 20]).await.unwrap();
        member.set_zero_linger().unwrap();
        drop(member);
        let _ = from.read_to_end(&mut response).await;
        assert!(
            response.ends_with(b"4\r\npart\r\n"),
            "{}",
            String::from_utf8_lossy(&response)
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_gets_the_head_of_a_response_that_breaks_off_at_once() {
    let stage = Stage::new(&[]).await;
    for _ in 0..40 {
        let (mut caller, mut member) = stage.call("POST / HTTP/1.1\r\ncontent-length: 0").await;
        member
            .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n")
            .await
            .unwrap();
        drop(member);
        assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 200"));
        assert!(caller.read_u8().await.is_err());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_to_a_tunnel_fail_once_its_member_has_closed() {
    let stage = Stage::new(&[]).await;
    let (mut caller, mut member) = stage
        .call("GET / HTTP/1.1\r\nconnection: upgrade\r\nupgrade: raw")
        .await;
    member
        .write_all(b"HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: raw\r\n\r\n")
        .await
        .unwrap();
    assert!(read_head(&mut caller).await.starts_with("HTTP/1.1 101"));
    drop(member);
    within(20.0, "a write fails", async || {
        caller.write_u8(0).await.is_err()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_http_1_0_only_a_whole_body_ends_without_a_reset() {
    for signal in [None, Some("TERM"), Some("KILL")] {
        let stage = Stage::new(&["--shutdown-timeout", "0s"]).await;
        let (mut caller, mut member) = stage.call("GET / HTTP/1.0").await;
        member
            .write_all(b"HTTP/1.0 200 OK\r\n\r\npart")
            .await
            .unwrap();
        read_head(&mut caller).await;
        match signal {
            Some(signal) => stage.rig.proxy.process.signal(signal),
            None => member.shutdown().await.unwrap(),
        }
        assert_eq!(
            caller.read_to_end(&mut Vec::new()).await.ok(),
            signal.is_none().then_some(4),
            "{signal:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_move_breaks_off_a_body_even_on_http_1_0_and_while_the_caller_does_not_read() {
    let mut rig = Rig::start(2, json!({"replicas": 1}), &["--drain-time", "2s"]).await;
    let mut download = TcpStream::connect(rig.proxy.address).await.unwrap();
    download
        .write_all(b"GET /gibibyte HTTP/1.0\r\nx-ring-key: k\r\n\r\n")
        .await
        .unwrap();
    read_head(&mut download).await;
    pause(1.0).await;
    let owner = rig.file.owners("k").remove(0);
    rig.edit_pod(&owner, json!({"metadata": {"labels": {WEIGHT: "0"}}}))
        .await;
    pause(3.0).await;
    let mut rest = Vec::new();
    assert!(download.read_to_end(&mut rest).await.is_err());
    assert!(
        rest.len() < 16 << 20,
        "{} bytes are more than the sockets held",
        rest.len()
    );
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [
        &(payload.len() as u32).to_be_bytes()[1..],
        &[kind, flags],
        &stream.to_be_bytes(),
        payload,
    ]
    .concat()
}

/// A library would read ahead of its user, and so leave nothing in the kernel's queue.
#[tokio::test(flavor = "multi_thread")]
async fn sigterm_waits_until_an_http2_caller_has_read_its_response() {
    const LARGE_WINDOW: [u8; 6] = [0, 4, 4, 0, 0, 0];
    const GET: &[u8] = b"\x82\x86\x04\x0d/20-mebibytes\x01\x01a\x00\x0ax-ring-key\x01k";
    let mut rig = Rig::start(1, json!({}), &[]).await;
    let mut caller = TcpStream::connect(rig.proxy.address).await.unwrap();
    let credit = |bytes: u32| frame(WINDOW_UPDATE, 0, 0, &bytes.to_be_bytes());
    let opening = [
        PREFACE,
        &frame(SETTINGS, 0, 0, &LARGE_WINDOW),
        &credit(64 << 20),
        &frame(HEADERS, 5, 1, GET),
    ];
    caller.write_all(&opening.concat()).await.unwrap();
    eventually("the request has arrived", async || {
        rig.members[0].handled() == 1
    })
    .await;
    rig.proxy.process.signal("TERM");
    let (mut head, mut received) = ([0; 9], 0);
    while received < 20 << 20 {
        caller.read_exact(&mut head).await.unwrap();
        let mut payload = vec![0; u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize];
        caller.read_exact(&mut payload).await.unwrap();
        match head[3] {
            PING => caller
                .write_all(&frame(PING, 1, 0, &payload))
                .await
                .unwrap(),
            DATA => {
                received += payload.len();
                caller.write_all(&credit(1)).await.unwrap();
                pause(0.002).await;
            }
            _ => {}
        }
    }
    drop(caller);
    assert!(rig.proxy.process.exit().await.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_http2_preface_may_come_in_pieces_but_not_late() {
    let rig = Rig::start(1, json!({}), &["--header-timeout", "2s"]).await;
    assert!(
        client::raw(rig.proxy.address, "PRI * ")
            .await
            .starts_with("HTTP/1.1 408")
    );
    for split in [3, 14, 18, 23] {
        let (mut caller, mut frame) =
            (TcpStream::connect(rig.proxy.address).await.unwrap(), [0; 9]);
        caller.write_all(&PREFACE[..split]).await.unwrap();
        pause(0.1).await;
        caller.write_all(&PREFACE[split..]).await.unwrap();
        caller.read_exact(&mut frame).await.unwrap();
        assert_eq!(frame[3], SETTINGS, "split at {split}");
    }
}
