//! How long `/v1/prestop` keeps a terminating member running.

use super::GuardedMember;
use crate::support::local_ring::LocalRing;
use crate::support::net::{client, raw};
use crate::support::wait::{eventually, seconds};
use serde_json::json;
use tokio::net::TcpStream;
use tokio::time::timeout;

const HOOK: &str = "GET /v1/prestop HTTP/1.1\r\nhost: pod\r\nconnection: close\r\n\r\n";
/// How many connections the admin port serves for any path.
const ADMIN_CONNECTIONS: usize = 128;

async fn assert_waits(hook: &TcpStream) {
    let answer = timeout(seconds(0.3), hook.peek(&mut [0])).await;
    assert!(answer.is_err(), "the hook has let go");
}

async fn assert_lets_go(mut hook: TcpStream, reason: &str) {
    let response = raw::read_until_closed(&mut hook).await;
    assert!(response.starts_with("HTTP/1.1 200"), "{response}");
    assert!(response.contains(reason), "{response}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_with_nothing_to_hand_over_lets_go_at_once() {
    let ring = LocalRing::start(1, json!({"handoff": {"after": "1h"}}), &["--pod=m-0"]).await;
    assert_lets_go(raw::send(ring.proxy.admin, HOOK).await, "guards no member").await;

    let cache = GuardedMember::start_with(json!({"handoff": null}), &[], &[]).await;
    assert_lets_go(raw::send(cache.sidecar.admin, HOOK).await, "no handoff").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_that_is_down_and_is_not_marked_as_leaving_goes() {
    let guarded = GuardedMember::start(&[]).await;
    let hook = raw::send(guarded.sidecar.admin, HOOK).await;
    guarded
        .edit(|_, endpoints| endpoints["members"][0]["downSince"] = json!(0))
        .await;
    assert_lets_go(hook, "down, and not leaving").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_containers_hook_waits_until_the_partitions_are_handed_over_and_drained() {
    let mut guarded = GuardedMember::start(&["--drain-time", "1h"]).await;
    let admin = guarded.sidecar.admin;
    guarded.application.hold_responses();
    let first = raw::send(admin, HOOK).await;
    assert_waits(&first).await;

    guarded.prepare_handoff();
    let open_write = guarded.begin("PUT", &[]).await;
    guarded.begin_handoff_during_a_write().await;
    guarded
        .edit(|_, endpoints| endpoints["members"][0]["termination"] = json!("Leaving"))
        .await;
    let second = raw::send(admin, HOOK).await;
    assert_waits(&second).await;

    for copy_then_switch in ["2040-01-01T00:00:00Z", "2040-01-01T01:00:00Z"] {
        guarded.file.plan(&["--at", copy_then_switch]);
    }
    guarded.file.wait_until_loaded_by(&guarded.sidecar).await;
    assert_waits(&first).await;

    drop(open_write);
    for hook in [first, second] {
        assert_lets_go(hook, "holds and gains no partition").await;
    }
    let process = &guarded.sidecar.process;
    process.wait_for_log("the application may stop").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_hook_gets_through_when_others_have_all_of_the_admin_ports_connections() {
    let guarded = GuardedMember::start(&[]).await;
    let admin = guarded.sidecar.admin;
    let mut long_polls = Vec::new();
    let long_poll = "GET /v1/partitions?after=1 HTTP/1.0\r\n\r\n";
    for _ in 0..ADMIN_CONNECTIONS - 1 {
        long_polls.push(raw::send(admin, long_poll).await);
    }
    eventually("the port is full", async || {
        long_polls.push(raw::send(admin, long_poll).await);
        client::get(admin, "/healthz").await.status == 0
    })
    .await;

    let hook = raw::send(admin, HOOK).await;
    assert_waits(&hook).await;
    guarded
        .file
        .edit(|_, endpoints| endpoints["members"][0]["termination"] = json!("Leaving"));
    assert_lets_go(hook, "no live member").await;
}
