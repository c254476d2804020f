//! Slow is not dead.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::ready_pod;
use crate::support::net::address::unused_address;
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw::{self, full_listener};
use crate::support::ring_file::RingFile;
use crate::support::route::{Route, THROUGH_SIDECARS, Topology};
use crate::support::scripted::{CollectedResponse, Http2Caller, ScriptedMember};
use crate::support::wait::{before_hang, eventually, seconds, sleep_secs};
use futures::future::join_all;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

#[tokio::test(flavor = "multi_thread")]
async fn timeouts_move_a_members_reads_but_never_its_writes() {
    let mut ring = LocalRing::with_routing(3, json!({"timeout": "500ms"})).await;
    let primary = ring.primary("k");
    primary.set(Behavior::NeverAnswers);
    for (method, passed_over) in [("PUT", 0.0), ("GET", 1.0)] {
        for response in join_all([(); 3].map(|()| ring.proxy.send(method, "/", "k", ""))).await {
            assert_eq!(response.error(), (504, "timeout"));
        }
        assert_eq!(ring.proxy.metric("members_passed_over").await, passed_over);
    }
    assert_eq!(ring.total_requests(), primary.request_count());
    eventually("a read goes to another replica", async || {
        ring.proxy.get("k").await.status == 200
    })
    .await;

    ring.set_timeout("30s").await;
    primary.set(Behavior::Status(202));
    assert_eq!(ring.proxy.send("PUT", "/", "k", "").await.status, 202);
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_deadlines_that_keep_passing_move_reads_too() {
    let ring = LocalRing::with_routing(3, json!({"readPaths": ["/"]})).await;
    ring.primary("k").set(Behavior::NeverAnswers);
    let caller = Http2Caller::connect(ring.proxy.address).await;
    eventually("the member is passed over", async || {
        CollectedResponse::of(
            caller.call_grpc("/", &[("x-ring-key", "k"), ("grpc-timeout", "500m")]),
        )
        .await;
        ring.proxy.metric("members_passed_over").await == 1.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_other_member_a_request_waits_out_a_full_backlog() {
    let writes = ["Primary", "All"];
    let cases = THROUGH_SIDECARS
        .into_iter()
        .flat_map(|topology| writes.map(|write| (topology, write)));
    join_all(cases.map(async |(topology, write)| {
        let (listener, _filler) = full_listener().await;
        let routing = json!({"write": write, "timeout": "80s"});
        let route = Route::start(topology, listener.local_addr().unwrap(), routing).await;
        let _caller = raw::send(route.address, "POST /late HTTP/1.0\r\n\r\n").await;

        // Longer than the connect timeout.
        sleep_secs(2.5).await;
        listener.accept().await.unwrap();
        let (_, head) = ScriptedMember { route, listener }.accept_http1().await;
        assert!(head.starts_with("POST /late"), "{head}");
    }))
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_busy_primary_whose_backlog_is_full_loses_its_reads_but_keeps_its_writes() {
    let (listener, _) = full_listener().await;
    before_hang(listener.accept()).await.unwrap();
    let address = listener.local_addr().unwrap();
    let other = Member::start("other", unused_address());
    let pods = vec![
        ready_pod("busy", "a", address),
        ready_pod("other", "b", other.address),
    ];
    let file = RingFile::new(json!({"replicas": 2, "routing": {"timeout": "80s"}}), pods);
    let sidecar = file.sidecar(&[]).await;
    let mut keys = (0..).map(|number| format!("k{number}"));
    let key = keys.find(|key| file.replicas_of(key)[0] == "busy").unwrap();
    let post = format!("POST / HTTP/1.0\r\nx-ring-key: {key}\r\n\r\n");

    let _first_caller = raw::send(sidecar.address, &post).await;
    let unanswered = before_hang(listener.accept()).await.unwrap();
    let _filler = TcpStream::connect(address).await.unwrap();
    assert_eq!(sidecar.get(&key).await.member(), "other");
    let _second_caller = raw::send(sidecar.address, &post).await;
    // Longer than two connect timeouts.
    sleep_secs(3.5).await;
    assert_eq!(other.request_count(), 1);

    before_hang(listener.accept()).await.unwrap();
    eventually("the write comes, after any probes", async || {
        let (mut connection, _) = before_hang(listener.accept()).await.unwrap();
        before_hang(connection.read_u8()).await.ok() == Some(b'P')
    })
    .await;

    // With no request open, a full backlog cannot be told from a dead node.
    drop(unanswered);
    // A probe may have filled it already.
    let _filler = timeout(seconds(1.0), TcpStream::connect(address)).await;
    assert_eq!(sidecar.send("POST", "/", &key, "").await.member(), "other");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_never_got_a_connection_is_told_that_it_was_not_sent() {
    let (listener, _filler) = full_listener().await;
    let routing = json!({"timeout": "2s"});
    let route = Route::start(Topology::Sidecar, listener.local_addr().unwrap(), routing).await;
    let response = route.sidecars[0].send("POST", "/", "k", "").await;
    assert_eq!(response.error(), (503, "no-live-replica"));
    assert!(
        response.body.contains("no connection within 2s"),
        "{response:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_keeps_its_window_shut_is_not_taken_for_dead() {
    const LENGTH: usize = 32 << 20;
    let scripted = ScriptedMember::start(Topology::Sidecar, json!({"timeout": "80s"})).await;
    let head = format!("PUT / HTTP/1.1\r\nhost: x\r\ncontent-length: {LENGTH}\r\n\r\n");
    let mut caller = raw::send(scripted.route.address, head).await;
    let _upload = tokio::spawn(async move {
        caller.write_all(&vec![0; LENGTH]).await.unwrap();
        // The task's output keeps the connection open.
        caller
    });
    let (mut member, _) = scripted.accept_http1().await;

    // Longer than it takes to give up on a dead node.
    sleep_secs(12.0).await;
    assert_eq!(
        scripted.route.sidecars[0]
            .metric("members_passed_over")
            .await,
        0.0
    );
    let read = before_hang(member.read_exact(&mut vec![0; LENGTH])).await;
    assert_eq!(read.unwrap(), LENGTH);
    assert!(!scripted.route.sidecars[0].process.log().contains("WARN"));
}
