//! What a guard makes of changes to one partition, of old sidecars, and of old tables.

use super::{GuardedMember, NOT_MINE};
use crate::support::net::client::Client;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use serde_json::json;
use tokio::net::TcpStream;

impl GuardedMember {
    /// Publishes version 2, in which only partition 0 has changed.
    async fn change_first_partition(&self) {
        self.edit(|table, _| {
            table["version"] = json!(2);
            table["handoffs"]["changes"][0] = json!([2, 0]);
        })
        .await;
    }
}

async fn assert_succeeds(mut request: TcpStream) {
    let response = raw::read_until_closed(&mut request).await;
    assert!(response.starts_with("HTTP/1.0 200"), "{response}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_is_behind_refuses_only_the_partitions_that_have_changed() {
    let guarded = GuardedMember::start_with(json!({"partitions": 2}), &[], &[]).await;
    let version_9 = ("ringway-version", "9");
    let unchanged = [
        version_9,
        ("ringway-partition", "1"),
        ("ringway-changed", "0"),
    ];
    assert_eq!(guarded.put("/", &unchanged).await.status, 200);

    let changed = [version_9, ("ringway-changed", "2")];
    let refusal = guarded.put("/", &changed).await;
    assert_eq!(refusal.error(), NOT_MINE);
    assert_eq!(refusal.header("ringway-ring-missing"), "1");

    guarded.change_first_partition().await;
    assert_eq!(guarded.put("/", &changed).await.status, 200);
    let stale = guarded.put("/", &[]).await;
    assert_eq!(stale.error(), NOT_MINE);
    assert_eq!(stale.header("ringway-ring-missing"), "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_waits_for_the_stale_writes_of_its_own_partition_and_nothing_else_does() {
    let flags = ["--drain-time", "1h"];
    let guarded = GuardedMember::start_with(json!({"partitions": 2}), &[], &flags).await;
    let application = &guarded.application;
    application.hold_responses();
    let stale = guarded.begin("PUT", &[("x-id", "stale")]).await;
    application.wait_for_requests(1).await;
    guarded.change_first_partition().await;

    // The one worker takes these in their order.
    let version_2 = ("ringway-version", "2");
    let waiting = guarded
        .begin("PUT", &[version_2, ("x-id", "waiting")])
        .await;
    let read = guarded.begin("GET", &[version_2]).await;
    let elsewhere = guarded
        .begin("PUT", &[version_2, ("ringway-partition", "1")])
        .await;
    application.wait_for_requests(3).await;
    assert_eq!(guarded.poll().await.header("ringway-version"), "2");
    let requests = application.requests();
    assert!(requests.iter().all(|request| request.id != "waiting"));

    application.release_responses();
    for request in [stale, waiting, read, elsewhere] {
        assert_succeeds(request).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_cuts_a_stale_one_that_outlasts_the_drain_time() {
    let guarded = GuardedMember::start(&["--drain-time", "200ms"]).await;
    guarded.application.set(Behavior::NeverAnswers);
    let mut stale = guarded.begin("PUT", &[]).await;
    guarded.application.wait_for_requests(1).await;
    guarded.application.set(Behavior::Normal);
    guarded.change_first_partition().await;

    assert_eq!(
        guarded.put("/", &[("ringway-version", "2")]).await.status,
        200
    );
    let response = raw::read_until_closed(&mut stale).await;
    assert!(response.contains("ringway-error: moved"), "{response}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refilling_member_refuses_only_the_sidecars_that_cannot_know_of_it() {
    let spec = json!({"replicas": 3, "routing": {"write": "Quorum"}});
    let guarded = GuardedMember::start_with(spec, &["b", "c"], &[]).await;
    guarded
        .edit(|table, _| {
            table["version"] = json!(2);
            table["handoffs"]["behind"] = json!([{"partition": 0, "member": 0, "need": "Refill"}]);
        })
        .await;

    let mut client = Client::new(guarded.guard_address);
    for method in ["GET", "PUT"] {
        let from_old = client.send(method, "/", &guarded.headers(&[]), "").await;
        assert_eq!(from_old.error(), NOT_MINE, "{method}");
        let new_headers = guarded.headers(&[("ringway-changed", "0")]);
        assert_eq!(client.send(method, "/", &new_headers, "").await.status, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn under_quorum_reads_a_write_with_no_stamp_is_told_that_its_sidecar_is_too_old() {
    let spec = json!({"routing": {"read": "Quorum", "write": "Quorum"}});
    let guarded = GuardedMember::start_with(spec, &[], &[]).await;
    let refusal = guarded.put("/", &[]).await;
    assert_eq!(refusal.error(), (400, "bad-request"));
    assert!(refusal.body.contains("sidecar is too old"), "{refusal:?}");

    assert_eq!(guarded.sidecar.send("PUT", "/", "k", "x").await.status, 200);
    assert_eq!(guarded.application.request_count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_older_table_is_not_followed_but_its_endpoints_are() {
    let guarded = GuardedMember::start(&[]).await;
    let sidecar = &guarded.sidecar;
    guarded.change_first_partition().await;

    for (count, version) in [(1.0, 1), (2.0, 2)] {
        let is_frozen = version == 1;
        guarded.file.edit(|table, endpoints| {
            table["version"] = json!(version);
            table["handoffs"]["changes"][0] = json!([0, 0]);
            endpoints["frozen"] = json!(is_frozen);
        });
        sidecar
            .wait_for_status("it has the endpoints", |status| {
                status["frozen"] == is_frozen
            })
            .await;
        assert_eq!(sidecar.metric("rings_refused_total").await, count);
        assert_eq!(guarded.put("/", &[]).await.error(), NOT_MINE);
    }
    assert_eq!(sidecar.status().await["version"], 2);
}
