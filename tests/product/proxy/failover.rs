//! Where a request goes when its member is dead.

use crate::support::local_ring::LocalRing;
use crate::support::net::member::Member;
use crate::support::net::raw::full_listener;
use crate::support::wait::eventually;
use serde_json::json;
use std::collections::BTreeSet;
use std::net::SocketAddr;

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

/// Gives the primary of `k` another address.
async fn move_primary_to(ring: &mut LocalRing, address: SocketAddr) {
    let patch = json!({
        "spec": {"containers": [{"ports": [{"name": "http", "containerPort": address.port()}]}]},
        "status": {"podIP": address.ip()},
    });
    ring.edit_pod(&ring.primary("k").name, patch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_takes_no_connection_costs_a_connect_timeout_not_the_whole_timeout() {
    let mut ring = LocalRing::with_routing(3, json!({"timeout": "1h"})).await;
    let (listener, _filler) = full_listener().await;
    move_primary_to(&mut ring, listener.local_addr().unwrap()).await;

    let response = ring.proxy.send("POST", "/", "k", "x").await;
    assert_eq!(response.member(), ring.replicas_of("k")[1].name);
}
