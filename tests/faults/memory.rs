//! Under a real memory limit, the sidecar refuses work and ends streams, and is never killed.

use crate::support::manifests::ready_pod;
use crate::support::net::address::unused_address;
use crate::support::net::{client, raw};
use crate::support::process::ringway;
use crate::support::ring_file::RingFile;
use crate::support::route::Route;
use crate::support::scripted::{CollectedResponse, Http2Caller, ScriptedMember};
use crate::support::sidecar::Sidecar;
use crate::support::wait::{before_hang, eventually, sleep_secs};
use bytes::Bytes;
use serde_json::json;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

/// What an injected sidecar gets.
const DEFAULT_LIMIT: usize = 128;
/// The tests' own limit on open files allows no more.
const MAX_HTTP1_STREAMS: usize = 9_500;

const SWITCHING: &str =
    "HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n";
const EVENTS: &str =
    "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n";
const CHUNKED: &str = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";

/// A control group with a memory limit. Drop it after its processes.
struct Container(PathBuf);

impl Container {
    fn new(mebibytes: usize) -> Self {
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap();
        let (parent, limit_file) = match groups.lines().find_map(|line| line.split_once(":memory:"))
        {
            Some((_, path)) => (
                format!("/sys/fs/cgroup/memory{path}"),
                "memory.limit_in_bytes",
            ),
            // In version 2, a group that has processes cannot limit its children.
            None => ("/sys/fs/cgroup".to_owned(), "memory.max"),
        };
        let folder = PathBuf::from(format!("{parent}/ringway-test-{}", fastrand::u32(..)));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join(limit_file), (mebibytes << 20).to_string()).unwrap();
        Self(folder)
    }

    async fn start_sidecar(&self) -> ScriptedMember {
        let member = unused_address();
        let spec = json!({"replicas": 1, "routing": {"missingKey": "Any"}});
        let file = RingFile::new(spec, vec![ready_pod("a", "a", member)]);

        let mut command = Command::new("sh");
        command
            .args(["-c", r#"echo $$ >"$0/cgroup.procs" && exec "$@""#])
            .arg(&self.0);
        command.arg(ringway().get_program());
        command.args(["proxy", "--workers", "2", "--ring-file"]);
        let sidecar = Sidecar::start(command.arg(&file.path)).await;
        ScriptedMember {
            listener: TcpListener::bind(member).await.unwrap(),
            route: Route {
                address: sidecar.address,
                sidecars: vec![sidecar],
                file,
            },
        }
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.0);
    }
}

/// The caller's and the member's ends of a stream, or else the refusal's head.
async fn open(scripted: &ScriptedMember, response: &str) -> Result<(TcpStream, TcpStream), String> {
    let upgrade = if response == SWITCHING {
        "connection: upgrade\r\nupgrade: websocket\r\n"
    } else {
        ""
    };
    let request = format!("GET / HTTP/1.1\r\nhost: x\r\n{upgrade}\r\n");
    let mut caller = raw::send(scripted.route.address, request).await;
    let mut first_byte = [0];
    let (mut member, _) = tokio::select! {
        accepted = scripted.listener.accept() => accepted.unwrap(),
        _ = before_hang(caller.peek(&mut first_byte)) => {
            return Err(raw::read_head(&mut caller).await);
        }
    };
    raw::read_head(&mut member).await;
    member
        .write_all(format!("{response}5\r\nhello\r\n").as_bytes())
        .await
        .unwrap();
    raw::read_through(&mut caller, "hello\r\n").await;
    Ok((caller, member))
}

async fn assert_alive(route: &Route) {
    assert_eq!(
        client::get(route.sidecars[0].admin, "/healthz")
            .await
            .status,
        200
    );
}

/// Opens streams until one is refused, or there are `MAX_HTTP1_STREAMS`.
async fn fill(scripted: &ScriptedMember, response: &str) -> Vec<(TcpStream, TcpStream)> {
    let mut streams = Vec::new();
    while streams.len() < MAX_HTTP1_STREAMS {
        match open(scripted, response).await {
            Ok(stream) => streams.push(stream),
            Err(head) => {
                assert!(
                    head.contains(" 503 ") && head.contains("overloaded"),
                    "{head}"
                );
                break;
            }
        }
    }
    assert_alive(&scripted.route).await;
    let sidecar = &scripted.route.sidecars[0];
    assert_eq!(sidecar.metric("evicted_streams_total").await, 0.0);
    streams
}

/// It prints the figures in `docs/limits.md`.
#[tokio::test(flavor = "multi_thread")]
async fn thousands_of_quiet_http1_streams_fit() {
    for (kind, response, at_least) in [
        ("WebSockets", SWITCHING, MAX_HTTP1_STREAMS),
        ("event streams", EVENTS, 5000),
        ("other HTTP/1.1 streams", CHUNKED, 2000),
    ] {
        let container = Container::new(DEFAULT_LIMIT);
        let scripted = container.start_sidecar().await;
        let count = fill(&scripted, response).await.len();
        println!("{count} {kind} fit");
        assert!(count >= at_least);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn new_http1_streams_are_refused_near_the_limit_until_room_comes_back() {
    for response in [SWITCHING, EVENTS, CHUNKED] {
        let container = Container::new(40);
        let scripted = container.start_sidecar().await;
        let streams = fill(&scripted, response).await;
        assert!((100..MAX_HTTP1_STREAMS).contains(&streams.len()));

        drop(streams);
        eventually("there is room again", async || {
            open(&scripted, response).await.is_ok()
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_callers_that_all_send_at_once_are_refused_in_part() {
    const REQUEST: &[u8] = b"HEAD / HTTP/1.1\r\nhost: x\r\n\r\n";
    let container = Container::new(DEFAULT_LIMIT);
    let scripted = container.start_sidecar().await;
    let mut callers = Vec::new();
    let mut members = Vec::new();
    for _ in 0..MAX_HTTP1_STREAMS {
        // With no Host, this is answered at once.
        let mut caller = raw::send(scripted.route.address, "HEAD / HTTP/1.1\r\n\r\n").await;
        assert!(raw::read_head(&mut caller).await.contains(" 400 "));
        callers.push(caller);
    }

    let sidecar = &scripted.route.sidecars[0];
    let burst = async {
        for caller in &mut callers {
            let _ = caller.write_all(REQUEST).await;
        }
        eventually("some are refused", async || {
            sidecar.metric(r#"errors_total{cause="overloaded"}"#).await > 0.0
        })
        .await;
        // The newest caller is read last.
        let _ = before_hang(callers[MAX_HTTP1_STREAMS - 1].peek(&mut [0])).await;
    };
    let accept_all = async {
        loop {
            members.push(scripted.listener.accept().await.unwrap());
        }
    };
    tokio::select! {
        () = burst => {}
        () = accept_all => {}
    }
    assert!(members.len() > 1000, "{}", members.len());
    assert_alive(&scripted.route).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn quiet_grpc_streams_fit_until_new_ones_are_refused() {
    let container = Container::new(DEFAULT_LIMIT);
    let mut member = container
        .start_sidecar()
        .await
        .serve_http2(h2::server::Builder::new());
    let mut streams = Vec::new();
    let mut caller = member.caller().await;
    let refusal = loop {
        if streams.len() % 100 == 0 {
            caller = member.caller().await;
        }
        let (mut response, upload) =
            caller.open("POST", "/", &[("content-type", "application/grpc")]);
        let mut received = tokio::select! {
            received = member.next() => received,
            refusal = &mut response => break CollectedResponse::of_response(refusal.unwrap()).await,
        };
        let download = received.send_grpc_head();
        streams.push((response.await.unwrap(), upload, received, download));
    };
    println!("{} gRPC streams fit", streams.len());
    assert!(streams.len() >= 5000);
    assert_eq!(refusal.headers["ringway-error"], "overloaded");
    assert_eq!(refusal.grpc_status(), Some(tonic::Code::Unavailable as u16));
    assert_alive(&member.route).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_body_that_is_not_read_is_ended_before_any_quiet_stream() {
    let container = Container::new(40);
    let scripted = container.start_sidecar().await;
    let response = "HTTP/1.1 200 OK\r\ncontent-length: 99999999\r\n\r\n";
    let (_caller, mut member) = open(&scripted, response).await.unwrap();
    let flood = tokio::spawn(async move { member.write_all(&vec![0; 64 << 20]).await });

    let mut quiet_streams = Vec::new();
    let keep_full = async {
        loop {
            match open(&scripted, CHUNKED).await {
                Ok(stream) => quiet_streams.push(stream),
                Err(_) => sleep_secs(0.05).await,
            }
        }
    };
    tokio::select! {
        written = before_hang(flood) => assert!(written.unwrap().is_err()),
        () = keep_full => {}
    }
    let sidecar = &scripted.route.sidecars[0];
    assert_eq!(sidecar.metric("evicted_streams_total").await, 1.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn http1_streams_that_are_not_read_are_ended_and_a_quiet_one_is_spared() {
    let container = Container::new(48);
    let scripted = container.start_sidecar().await;
    let (mut bystander, mut bystanders_member) = open(&scripted, CHUNKED).await.unwrap();
    let mut streams = Vec::new();
    for _ in 0..400 {
        streams.push(open(&scripted, CHUNKED).await.unwrap());
    }

    let flood = Bytes::from([&b"1000000\r\n"[..], &vec![0; 16 << 20]].concat());
    let mut callers = Vec::new();
    for (caller, mut member) in streams {
        callers.push(caller);
        let flood = flood.clone();
        tokio::spawn(async move {
            let _ = member.write_all(&flood).await;
        });
    }
    wait_for_eviction(&scripted.route).await;
    // Not a stream, because as the newest it might be ended too. With room, it gets a 400.
    let without_host = "GET / HTTP/1.1\r\nconnection: close\r\n\r\n";
    eventually("there is room again", async || {
        raw::exchange(scripted.route.address, without_host)
            .await
            .contains(" 400 ")
    })
    .await;
    bystanders_member.write_all(b"4\r\nmore\r\n").await.unwrap();
    raw::read_through(&mut bystander, "more").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn http2_streams_that_are_not_read_are_reset_and_a_quiet_one_is_spared() {
    let container = Container::new(48);
    let mut member = container
        .start_sidecar()
        .await
        .serve_http2(h2::server::Builder::new());
    let caller = Http2Caller::connect(member.route.address).await;
    let bystander = caller.call_grpc("/", &[]);
    let mut bystander_at_member = member.next().await;
    let mut streams = Vec::new();
    for _ in 0..800 {
        let response = caller.call_grpc("/", &[]);
        let download = member.next().await.send_grpc_head();
        streams.push((response.await.unwrap(), download));
    }

    // Messages of 1,000 bytes.
    let flood = Bytes::from([&[0, 0, 0, 3, 232][..], &[0; 1000]].concat().repeat(1000));
    for (_, download) in &mut streams {
        download.send_data(flood.clone(), true).unwrap();
    }
    wait_for_eviction(&member.route).await;
    bystander_at_member.send_empty_response();
    assert_eq!(CollectedResponse::of(bystander).await.status, 200);

    let mut resets = Vec::new();
    for (response, _download) in streams {
        let ending = CollectedResponse::of_response(response).await;
        assert!(
            ending.reset.is_some() || ending.body.len() == flood.len(),
            "{:?}",
            ending.headers
        );
        resets.extend(ending.reset);
    }
    resets.dedup();
    assert_eq!(resets, [h2::Reason::ENHANCE_YOUR_CALM]);
}

async fn wait_for_eviction(route: &Route) {
    eventually("streams are ended", async || {
        assert_alive(route).await;
        route.sidecars[0].metric("evicted_streams_total").await > 0.0
    })
    .await;
}
