//! Owners that are cut off, stopped or replaced, and operators that are away.

use super::pods::Pod;
use super::scenario::{Scenario, epoch_of};
use crate::support::cluster::operator::Operator;
use crate::support::net::raw;
use crate::support::net::relay::Mode;
use crate::support::process::{Process, ROOT};
use crate::support::wait::eventually;
use serde_json::json;
use std::io::{ErrorKind, Read};
use std::process::Command;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

/// In each version of HTTP.
const UPLOADS: usize = 10;

/// Whether its end has come already. It does not wait.
fn has_closed(stream: TcpStream) -> bool {
    let read = stream.into_std().unwrap().read_to_end(&mut Vec::new());
    !read.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_owner_that_loses_the_api_server_stops_by_itself_and_is_replaced() {
    let scenario = Scenario::start(json!({"replicas": 1})).await;
    let [a, ..] = &scenario.pods;
    let (key, term) = scenario.key_on(a).await;
    let mut stream = a.open_stream(term).await;
    let before = a.partitions_after(&json!(0)).await;

    a.to_api.set(Mode::Hold);

    let after = a.partitions_after(&before["version"]).await;
    assert_eq!(after["owns"], json!([]));
    raw::read_until_closed(&mut stream).await;
    let refusal = a.call(term).await;
    assert_eq!(refusal.error(), (421, "not-mine"));
    let response = scenario.sidecar.send("POST", "/", &key, "move").await;
    assert_ne!(response.member(), "a");
    assert!(epoch_of(&response) > term.1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_owner_that_is_cut_off_has_stopped_by_the_time_that_the_next_one_serves() {
    for is_api_cut in [true, false] {
        let scenario = Scenario::start(json!({"routing": {"drainTime": "1h"}})).await;
        let [a, ..] = &scenario.pods;
        let (key, term) = scenario.key_on(a).await;
        let stream = a.open_stream(term).await;

        a.to_guard.set(Mode::Hold);
        if is_api_cut {
            a.to_api.set(Mode::Hold);
        }

        let response = scenario.sidecar.get(&key).await;
        assert!(epoch_of(&response) > term.1);
        assert!(has_closed(stream));
        assert_eq!(a.call(term).await.status, 421);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_is_continued_after_its_lease_passes_nothing_that_was_waiting() {
    let scenario = Scenario::start(json!({})).await;
    let [a, ..] = &scenario.pods;
    let (key, term) = scenario.key_on(a).await;
    let mut uploads = Vec::new();
    for _ in 0..UPLOADS {
        let start = "POST / HTTP/1.1\r\nContent-Length: 1\r\nConnection: close";
        uploads.push(a.open(term, start).await);
    }
    eventually("the guard has let them in", async || {
        a.application.connection_count() == UPLOADS
    })
    .await;
    let mut duplexes = Vec::new();
    for _ in 0..UPLOADS {
        duplexes.push(a.open_duplex(term).await);
    }

    a.sidecar.process.signal("STOP");
    let response = scenario.sidecar.get(&key).await;
    assert!(epoch_of(&response) > term.1);
    for upload in &mut uploads {
        upload.write_all(b"x").await.unwrap();
    }
    for (upload, _) in &mut duplexes {
        upload.send_data("x".into(), true).unwrap();
    }
    let mut late = a.open(term, "GET / HTTP/1.1").await;
    a.sidecar.process.signal("CONT");

    assert!(raw::read_head(&mut late).await.starts_with("HTTP/1.1 421"));
    for upload in &mut uploads {
        raw::read_until_closed(upload).await;
    }
    for (_, download) in &mut duplexes {
        assert!(download.data().await.unwrap().is_err());
    }
    a.application.wait_until_no_request_is_open().await;
    assert_eq!(a.application.request_count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_that_returns_under_its_name_serves_only_once_the_deleted_one_has_stopped() {
    let scenario = Scenario::start(json!({"replicas": 1})).await;
    let (namespace, [old, ..]) = (&scenario.namespace, &scenario.pods);
    let (_, term) = scenario.key_on(old).await;

    old.to_guard.set(Mode::Cut);
    old.to_api.set(Mode::Hold);
    namespace.delete("Pod", "a").await;
    let new = Pod::start(namespace, "a").await;

    let (_, new_term) = scenario.key_on(&new).await;
    assert!(new_term.1 > term.1);
    assert_eq!(old.call(term).await.status, 421);

    // The old pod then reads a record that names its name, and not its UID.
    old.to_api.set(Mode::Open);
    scenario.wait_for_a_lease_to_pass(old).await;
    assert_eq!(old.call(new_term).await.status, 421);
    assert_eq!(new.call(new_term).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn owners_go_on_while_the_operator_is_down_or_can_reach_no_guard() {
    // Guards that are slow to renew on a busy machine must not lapse.
    let scenario = Scenario::start(json!({"exclusive": {"lease": "6s"}})).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let (key, term) = scenario.key_on(a).await;
    let record = scenario.record().await;

    for pod in &scenario.pods {
        pod.to_guard.set(Mode::Cut);
    }
    namespace
        .wait_for_condition("Owned", "OwnersUnconfirmed")
        .await;
    scenario.wait_for_a_lease_to_pass(a).await;
    assert_eq!(a.call(term).await.status, 200);

    scenario.operator.process.signal("KILL");
    for pod in &scenario.pods {
        pod.to_guard.set(Mode::Open);
    }
    scenario.wait_for_a_lease_to_pass(a).await;
    assert_eq!(epoch_of(&scenario.sidecar.get(&key).await), term.1);

    let _operator = Operator::with_new_lease(namespace);
    namespace.wait_for_condition("Owned", "AllOwned").await;
    scenario.wait_for_a_lease_to_pass(a).await;
    assert_eq!(scenario.record().await, record);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_example_worker_follows_its_partitions_and_is_fenced_off_by_the_epoch() {
    let scenario = Scenario::start(json!({})).await;
    let folder = tempfile::tempdir().unwrap();
    let start_worker = |pod: &Pod| {
        let mut python = Command::new("python3");
        python.arg(format!("{ROOT}/examples/rooms/worker.py"));
        python.arg(folder.path().join("jobs.db"));
        Process::start(
            python
                .arg(pod.sidecar.admin.to_string())
                .env("no_proxy", "*"),
        )
    };
    let [worker, others @ ..] = scenario.pods.each_ref().map(start_worker);
    let [a, ..] = &scenario.pods;
    let (_, (partition, epoch)) = scenario.key_on(a).await;
    let line = format!("partition {partition}, epoch {epoch}");
    worker.wait_for_log(&format!("{line}: done")).await;

    // The worker then hears nothing, and goes on.
    a.sidecar.process.signal("STOP");

    worker.wait_for_log(&format!("{line}: fenced off")).await;
    let is_taken_over = |other: &Process| other.log().contains(&format!("partition {partition},"));
    eventually("another worker has it", async || {
        others.iter().any(is_taken_over)
    })
    .await;
}
