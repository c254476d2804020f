//! Where a request goes when its member is dead, slow or silent.

use crate::support::local_ring::LocalRing;
use crate::support::net::address::unused_address;
use crate::support::net::grpc;
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::net::relay::{Mode, Relay};
use crate::support::wait::eventually;
use futures::future::join_all;
use serde_json::json;
use std::collections::BTreeSet;
use std::net::SocketAddr;
use tokio::net::TcpSocket;
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn replicas_take_over_in_order_and_a_member_is_probed_back() {
    let ring = LocalRing::with_members(6).await;
    let proxy = &ring.proxy;
    let owners = ring.replicas_of("k");
    for (dead, next) in owners.iter().zip(&owners[1..]) {
        dead.stop().await;
        let response = proxy.send("POST", "/", "k", "once").await;
        assert_eq!(response.json()["member"], next.name);
    }

    // The dead are not tried again.
    let retries = proxy.metric("retries_total").await;
    assert_eq!(proxy.get("k").await.member(), owners[2].name);
    assert_eq!(proxy.metric("retries_total").await, retries);
    assert_eq!(proxy.metric("members_passed_over").await, 2.0);

    owners[2].stop().await;
    assert_eq!(proxy.get("k").await.error(), (503, "no-live-replica"));

    let _restarted = [&owners[0], &owners[2]].map(|dead| Member::start(&dead.name, dead.address));
    eventually("the primary is used again", async || {
        proxy.get("k").await.member() == owners[0].name
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn failover_none_stays_with_the_primary() {
    let mut ring = LocalRing::with_routing(3, json!({"failover": "None"})).await;
    let primary = ring.primary("k");
    primary.stop().await;
    assert_eq!(ring.proxy.get("k").await.error(), (503, "no-live-replica"));

    ring.mark_down(&primary.name).await;
    assert_eq!(ring.proxy.get("k").await.error(), (503, "no-live-replica"));
    assert_eq!(ring.total_requests(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn failover_anywhere_picks_the_same_stand_in_from_every_sidecar() {
    let spec = json!({"replicas": 1, "routing": {"failover": "Anywhere"}});
    let ring = LocalRing::start(8, spec, &[]).await;
    let other_proxy = ring.file.sidecar(&[]).await;
    ring.members[0].stop().await;

    let keys = (0..400).map(|number| format!("k{number}"));
    let mut stand_ins = BTreeSet::new();
    for key in keys.filter(|key| ring.primary(key).name == "m-0") {
        let response = ring.proxy.get(&key).await;
        assert_eq!(response.status, 200);
        assert_eq!(response.member(), other_proxy.get(&key).await.member());
        stand_ins.insert(response.member().to_owned());
    }
    assert!(stand_ins.len() >= 5, "{stand_ins:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_member_times_out_and_is_then_passed_over() {
    let mut ring = LocalRing::with_members(3).await;
    let owners = ring.replicas_of("k");
    let three_at_once =
        async |ring: &LocalRing| join_all([(); 3].map(|()| ring.proxy.get("k"))).await;

    // A member is passed over only until a probe connects, which could be before the test looks.
    // So the proxy gets three connections for its pool, and then no more.
    owners[0].hold_responses();
    tokio::join!(three_at_once(&ring), async {
        owners[0].wait_for_requests(3).await;
        owners[0].release_responses();
    });
    owners[0].stop_listening().await;

    ring.set_timeout("1s").await;
    owners[0].set(Behavior::NeverAnswers);
    for response in three_at_once(&ring).await {
        assert_eq!(response.error(), (504, "timeout"));
    }
    assert_eq!(ring.proxy.metric("members_passed_over").await, 1.0);

    ring.set_timeout("30s").await;
    assert_eq!(ring.proxy.get("k").await.member(), owners[1].name);
    assert_eq!(ring.proxy.metric("retries_total").await, 0.0);
}

/// Gives the primary of `k` another address.
async fn move_primary_to(ring: &mut LocalRing, address: SocketAddr) {
    let patch = json!({
        "spec": {"containers": [{"ports": [{"name": "http", "containerPort": address.port()}]}]},
        "status": {"podIP": address.ip()},
    });
    ring.edit_pod(&ring.primary("k").name, patch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_node_costs_a_connect_timeout_not_the_whole_timeout() {
    let mut ring = LocalRing::with_routing(3, json!({"timeout": "20s"})).await;
    // Once a listener's backlog is full, new connections get no answer, and the old ones are never
    // read. The first connection fills this one's.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(unused_address()).unwrap();
    let dead_node = socket.listen(0).unwrap();
    move_primary_to(&mut ring, dead_node.local_addr().unwrap()).await;
    let other_proxy = ring.file.sidecar(&[]).await;
    let second = &ring.replicas_of("k")[1];

    let response = ring.proxy.get("k").await;
    assert_eq!(
        response.member(),
        second.name,
        "on a connection that was open"
    );
    let response = other_proxy.send("POST", "/", "k", "x").await;
    assert_eq!(response.member(), second.name, "on a new one");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_http2_connection_is_found_by_ping() {
    let mut ring = LocalRing::with_routing(3, json!({"timeout": "60s"})).await;
    let relay = Relay::to(ring.primary("k").address).await;
    move_primary_to(&mut ring, relay.address).await;
    let call = async || grpc::call(ring.proxy.address, "First", "k", &["a"]).await;
    call().await.unwrap();

    relay.set(Mode::Silence);
    assert_eq!(call().await, Err(Code::Unavailable));
    call().await.unwrap();
}
