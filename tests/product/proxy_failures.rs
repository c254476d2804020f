//! A member's failure is hidden wherever that is safe, and nowhere else.

use crate::proxy_protocols::{call, curl};
use crate::support::client::Load;
use crate::support::member::{Member, Mood, fresh_address};
use crate::support::process::stdout;
use crate::support::relay::{Mode, Relay};
use crate::support::rig::{Rig, RingFile};
use crate::support::{WEIGHT, eventually, pause, ready_pod};
use serde_json::json;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

#[tokio::test(flavor = "multi_thread")]
async fn replicas_take_over_in_order_and_a_member_is_probed_back() {
    let rig = Rig::routing(6, json!({})).await;
    let row = rig.row("k");
    for (dead, next) in [(0, 1), (1, 2)] {
        row[dead].stop().await;
        assert_eq!(
            rig.proxy.send("POST", "/", "k", "once").await.json()["member"],
            row[next].name
        );
    }
    let retries = rig.proxy.metric("retries_total").await;
    assert_eq!(rig.proxy.get("k").await.member(), row[2].name);
    assert_eq!(
        (
            rig.proxy.metric("retries_total").await,
            rig.proxy.metric("members_passed_over").await
        ),
        (retries, 2.0)
    );
    row[2].stop().await;
    assert_eq!(rig.proxy.get("k").await.error(), (503, "no-live-replica"));

    let _back = [0, 2].map(|at| Member::start(&row[at].name, row[at].address));
    eventually("the primary is used again", async || {
        rig.proxy.get("k").await.member() == row[0].name
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn failover_none_stays_with_the_primary() {
    let mut rig = Rig::routing(3, json!({"failover": "None"})).await;
    rig.row("k")[0].stop().await;
    assert_eq!(rig.proxy.get("k").await.error(), (503, "no-live-replica"));
    rig.mark_down(&rig.file.owners("k")[0]).await;
    assert_eq!(rig.proxy.get("k").await.error(), (503, "no-live-replica"));
    assert_eq!(rig.members.iter().map(Member::handled).sum::<usize>(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn failover_anywhere_picks_the_same_stand_in_from_every_sidecar() {
    let rig = Rig::start(
        8,
        json!({"replicas": 1, "routing": {"failover": "Anywhere"}}),
        &[],
    )
    .await;
    let other = rig.file.sidecar(&[]).await;
    rig.members[0].stop().await;
    let mut stand_ins = BTreeSet::new();
    for key in (0..400)
        .map(|number| format!("k{number}"))
        .filter(|key| rig.row(key)[0].name == "m-0")
    {
        let (here, there) = (rig.proxy.get(&key).await, other.get(&key).await);
        assert_eq!((here.status, here.member()), (200, there.member()));
        stand_ins.insert(here.member().to_owned());
    }
    assert!(stand_ins.len() >= 5, "{stand_ins:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_may_have_been_processed_is_retried_only_if_idempotent_and_small() {
    for (method, bytes, status, copies) in [
        ("POST", 4, 502, 0),
        ("PUT", 256 << 10, 200, 1),
        ("PUT", 1 << 20, 502, 0),
    ] {
        let rig = Rig::routing(3, json!({})).await;
        let row = rig.row("k");
        row[0].set(Mood::ReadsThenCloses);
        assert_eq!(
            rig.proxy
                .send(method, "/", "k", vec![b'x'; bytes])
                .await
                .status,
            status
        );
        assert_eq!(
            (row[0].handled(), row[1].handled(), row[2].handled()),
            (1, copies, 0)
        );
        assert!(
            row[1]
                .state
                .handled
                .lock()
                .unwrap()
                .iter()
                .all(|(_, length)| *length == bytes)
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn retries_cannot_multiply_an_overload() {
    let rig = Rig::routing(3, json!({})).await;
    rig.members
        .iter()
        .for_each(|member| member.set(Mood::ReadsThenCloses));
    for _ in 0..500 {
        assert_eq!(rig.proxy.get("k").await.error(), (502, "member-failed"));
    }
    assert!((600..=700).contains(&rig.members.iter().map(Member::handled).sum::<usize>()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_member_times_out_and_is_then_passed_over() {
    let rig = Rig::routing(3, json!({"timeout": "1s"})).await;
    let row = rig.row("k");
    row[0].set(Mood::Slow(60.0));
    for answer in futures::future::join_all([(); 3].map(|()| rig.proxy.get("k"))).await {
        assert_eq!(answer.error(), (504, "timeout"));
    }
    eventually("a replica answers", async || {
        let answers = futures::future::join(rig.proxy.get("k"), async {
            pause(1.05).await;
            rig.proxy.get("k").await
        })
        .await;
        answers.1.member() == row[1].name
    })
    .await;
}

/// Gives the primary of `k` another address.
async fn readdress(rig: &mut Rig, target: std::net::SocketAddr) {
    let ports = json!([{"ports": [{"name": "http", "containerPort": target.port()}]}]);
    rig.edit_pod(
        &rig.file.owners("k")[0],
        json!({"spec": {"containers": ports}, "status": {"podIP": target.ip()}}),
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_node_costs_a_connect_timeout_not_the_whole_timeout() {
    let mut rig = Rig::routing(3, json!({"timeout": "20s"})).await;
    // Once a listener's backlog is full, new connections get no answer, and the old ones are never read.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(fresh_address()).unwrap();
    let dead = socket.listen(0).unwrap();
    readdress(&mut rig, dead.local_addr().unwrap()).await;
    let other = rig.file.sidecar(&[]).await;
    assert_eq!(
        rig.proxy.get("k").await.member(),
        rig.row("k")[1].name,
        "on a connection that was open"
    );
    assert_eq!(
        other.send("POST", "/", "k", "x").await.member(),
        rig.row("k")[1].name,
        "on a new one"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_http2_connection_is_found_by_ping() {
    let mut rig = Rig::routing(3, json!({"timeout": "60s"})).await;
    let relay = Relay::to(rig.row("k")[0].address).await;
    readdress(&mut rig, relay.address).await;
    call(&rig, "First", "k", &["a"]).await.unwrap();
    relay.set(Mode::Silence);
    pause(0.1).await;
    assert_eq!(
        call(&rig, "First", "k", &["a"]).await,
        Err(tonic::Code::Unavailable)
    );
    call(&rig, "First", "k", &["a"]).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_421_waits_for_a_newer_ring_and_tries_there() {
    let mut rig = Rig::start(2, json!({"replicas": 1}), &[]).await;
    let old = rig.row("k")[0];
    old.set(Mood::Status(421));
    assert_eq!(
        rig.proxy.send("POST", "/", "k", "x").await.error(),
        (503, "misdirected")
    );

    let large = rig.proxy.send("POST", "/", "k", vec![0; 1 << 20]).await;
    assert!(
        large.error() == (503, "misdirected") && large.body.contains("too large to send again"),
        "{large:?}"
    );

    let (name, state) = (old.name.clone(), old.state.clone());
    rig.file
        .edit_pod(&name, json!({"metadata": {"labels": {WEIGHT: "0"}}}));
    let newer = async {
        eventually("the old owner has refused", async || {
            state.handled.lock().unwrap().len() == 3
        })
        .await;
        rig.file.plan(&[]);
    };
    let (answer, ()) = tokio::join!(rig.proxy.send("POST", "/", "k", "x"), newer);
    assert!(
        answer.status == 200
            && answer.member() != name
            && answer.json()["headers"]["ringway-version"] == "2"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn pools_belong_to_a_pod_and_outlast_ring_swaps() {
    let mut rig = Rig::routing(3, json!({})).await;
    let (idle, name) = (
        rig.proxy.process.descriptors(),
        rig.file.owners("k")[0].clone(),
    );
    let accepted = async |rig: &Rig| {
        assert_eq!(rig.proxy.get("k").await.member(), name);
        rig.row("k")[0].state.accepted.load(Relaxed)
    };
    assert_eq!(accepted(&rig).await, 1);
    rig.edit_pod(&name, json!({"metadata": {"labels": {WEIGHT: "1.001"}}}))
        .await;
    assert_eq!(accepted(&rig).await, 1);
    rig.edit_pod(
        &name,
        json!({"metadata": {"uid": "another pod at the same address"}}),
    )
    .await;
    assert_eq!(accepted(&rig).await, 2);
    rig.mark_down(&name).await;
    eventually("the descriptors are back", async || {
        rig.proxy.process.descriptors() <= idle
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_swaps_and_a_sigkill_fail_no_idempotent_request_and_run_no_post_twice() {
    // Each pod is a process that can be killed, in front of a member that remembers what it ran.
    let (mut members, mut fronts, mut pods) = (Vec::new(), Vec::new(), Vec::new());
    for name in ["a", "b", "c"] {
        let member = Member::start(name, fresh_address());
        let behind = RingFile::new(json!({}), vec![ready_pod(name, name, member.address)]);
        let front = behind.sidecar(&[]).await;
        pods.push(ready_pod(name, name, front.address));
        members.push(member);
        fronts.push((front, behind));
    }
    let mut file = RingFile::new(json!({"replicas": 2}), pods);
    let proxy = file.sidecar(&[]).await;
    let [gets, puts, posts] =
        ["GET", "PUT", "POST"].map(|method| Load::start(proxy.address, method, 8, 0.002));
    for swap in 0..100 {
        file.edit_pod(
            "a",
            json!({"metadata": {"labels": {WEIGHT: (1 + swap % 5).to_string()}}}),
        );
        file.plan(&[]);
        file.reaches(&proxy).await;
        if swap == 50 {
            fronts[1].0.process.signal("KILL");
        }
    }
    gets.assert_none_failed().await;
    puts.assert_none_failed().await;
    assert!(
        posts
            .failures()
            .await
            .iter()
            .all(|failure| failure.error() == (502, "member-failed"))
    );
    let ran = members
        .iter()
        .flat_map(|member| member.state.handled.lock().unwrap().clone());
    let ran: Vec<String> = ran
        .map(|(id, _)| id)
        .filter(|id| id.starts_with("POST"))
        .collect();
    assert!(ran.len() > 100 && ran.iter().collect::<BTreeSet<_>>().len() == ran.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_dies_on_a_pooled_connection_is_not_said_to_have_done_nothing() {
    let rig = Rig::routing(1, json!({})).await;
    assert_eq!(rig.proxy.get("k").await.status, 200);
    rig.members[0].set(Mood::Slow(60.0));
    let die = async {
        eventually("it has read the write", async || {
            rig.members[0].handled() == 2
        })
        .await;
        rig.members[0].stop().await;
    };
    assert_eq!(
        tokio::join!(rig.proxy.send("PUT", "/", "k", "x"), die)
            .0
            .error(),
        (502, "member-failed")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_421_does_not_hide_that_an_earlier_member_may_have_acted() {
    let mut rig = Rig::start(3, json!({"replicas": 2}), &[]).await;
    rig.members
        .iter()
        .for_each(|member| member.set(Mood::Status(421)));
    let row = rig.row("k");
    row[0].set(Mood::ReadsThenCloses);
    let (first, second) = (row[0].name.clone(), row[1].state.clone());
    rig.file
        .edit_pod(&first, json!({"metadata": {"labels": {WEIGHT: "0"}}}));
    let newer = async {
        eventually("the second has refused", async || {
            !second.handled.lock().unwrap().is_empty()
        })
        .await;
        rig.file.plan(&[]);
    };
    assert_eq!(
        tokio::join!(rig.proxy.send("PUT", "/", "k", "x"), newer)
            .0
            .error(),
        (502, "member-failed")
    );
}

/// An HTTP/2 server that answers each connection's first request with a GOAWAY that names `last_stream`.
async fn go_away(listener: TcpListener, last_stream: u8, code: u8) {
    const HEADERS: u8 = 1;
    while let Ok((mut stream, _)) = listener.accept().await {
        let settings = [0, 0, 0, 4, 0, 0, 0, 0, 0];
        stream.write_all(&settings).await.unwrap();
        let (mut preface, mut frame) = ([0; 24], [0; 9]);
        if stream.read_exact(&mut preface).await.is_err() {
            continue;
        }
        while frame[3] != HEADERS {
            stream.read_exact(&mut frame).await.unwrap();
            stream
                .read_exact(&mut vec![
                    0;
                    usize::from(u16::from_be_bytes([
                        frame[1], frame[2]
                    ]))
                ])
                .await
                .unwrap();
        }
        stream
            .write_all(&[
                0,
                0,
                8,
                7,
                0,
                0,
                0,
                0,
                0,
                0,
                0,
                0,
                last_stream,
                0,
                0,
                0,
                code,
            ])
            .await
            .unwrap();
        stream.shutdown().await.unwrap();
        let _ = stream.read_to_end(&mut Vec::new()).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_post_is_retried_if_it_was_beyond_a_goaway_and_not_if_it_was_within() {
    const ENHANCE_YOUR_CALM: u8 = 11;
    let cases = [0, ENHANCE_YOUR_CALM]
        .into_iter()
        .flat_map(|code| [(code, 0, "200", 1), (code, 1, "502", 0)]);
    for (code, last_stream, status, handled) in cases {
        let rig = Rig::start(2, json!({"replicas": 2}), &[]).await;
        let row = rig.row("k");
        row[0].stop().await;
        let server = tokio::spawn(go_away(
            TcpListener::bind(row[0].address).await.unwrap(),
            last_stream,
            code,
        ));
        // With no body, as curl 7 takes a response that overtakes its body for an error.
        let mut post = curl(&[
            "--http2-prior-knowledge",
            "-X",
            "POST",
            "-o",
            "/dev/null",
            "-w",
            "%{http_code}",
        ]);
        post.arg(rig.url("/"));
        let answer = stdout(&mut post, b"");
        assert_eq!((answer.as_str(), row[1].handled()), (status, handled));
        server.abort();
    }
}
