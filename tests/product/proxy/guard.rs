//! What a guard lets in, and what a sidecar does with a write while its partition is handed over.

mod addresses;
mod exclusive;
mod failing;
mod fencing;
mod pre_stop;

use crate::support::local_ring::LocalRing;
use crate::support::manifests::{merged, ready_pod, weight_patch};
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client, Response};
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use crate::support::ring_file::RingFile;
use crate::support::sidecar::Sidecar;
use crate::support::wait::seconds;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Instant;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

const NOT_MINE: (u16, &str) = (421, "not-mine");

/// Member `a` behind its guard, holding the one partition.
struct GuardedMember {
    file: RingFile,
    application: Member,
    sidecar: Sidecar,
    guard_address: SocketAddr,
    ring_id: String,
}

impl GuardedMember {
    async fn start(flags: &[&str]) -> Self {
        Self::start_with(json!({}), &[], flags).await
    }

    /// With changes to the spec, and beside other members, which are only names.
    async fn start_with(spec: Value, others: &[&str], flags: &[&str]) -> Self {
        let application = Member::start("a", unused_address());
        let guard_address = unused_address();
        let base = json!({"partitions": 1, "replicas": 1, "handoff": {"after": "1h"}});
        let mut pods = vec![ready_pod("a", "a", guard_address)];
        pods.extend(
            others
                .iter()
                .map(|name| ready_pod(name, name, unused_address())),
        );
        let file = RingFile::new(merged(base, spec), pods);

        let guard = format!("--guard={}", application.address);
        let guard_listen = format!("--guard-listen={guard_address}");
        let sidecar = file
            .sidecar(&[&["--pod=a", &guard, &guard_listen], flags].concat())
            .await;
        let ring_id = sidecar.status().await["id"].as_str().unwrap().to_owned();
        Self {
            file,
            application,
            sidecar,
            guard_address,
            ring_id,
        }
    }

    /// The headers of a sidecar on version 1, with `changes`. An empty value removes a header.
    fn headers<'a>(&'a self, changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let mut headers = BTreeMap::from([
            ("ringway-ring", self.ring_id.as_str()),
            ("ringway-member", "a"),
            ("ringway-partition", "0"),
            ("ringway-version", "1"),
        ]);
        headers.extend(changes.iter().copied());
        headers.retain(|_, value| !value.is_empty());
        headers.into_iter().collect()
    }

    async fn put(&self, path: &str, header_changes: &[(&str, &str)]) -> Response {
        let headers = self.headers(header_changes);
        Client::new(self.guard_address)
            .send("PUT", path, &headers, "x")
            .await
    }

    /// Sends a request with no body, and does not wait for the response.
    async fn begin(&self, method: &str, header_changes: &[(&str, &str)]) -> TcpStream {
        let mut request = format!("{method} / HTTP/1.0\r\n");
        for (name, value) in self.headers(header_changes) {
            request += &format!("{name}: {value}\r\n");
        }
        raw::send(self.guard_address, request + "\r\n").await
    }

    /// Changes the JSON of the table and of the endpoints, and waits until the guard has that.
    async fn edit(&self, change: impl FnOnce(&mut Value, &mut Value)) {
        self.file.edit(change);
        self.file.wait_until_loaded_by(&self.sidecar).await;
    }

    /// Asks the guard, as the operator does, how things stand.
    async fn poll(&self) -> Response {
        let as_operator = [("ringway-version", ""), ("ringway-handoff", "0")];
        let response = self.put("/.ringway/begun", &as_operator).await;
        assert_eq!(response.status, 204);
        response
    }

    /// Plans version 2, which begins to hand the partition to `b`, without publishing it.
    fn prepare_handoff(&mut self) {
        self.file.pods.push(ready_pod("b", "a", unused_address()));
        self.file.edit_pod("a", weight_patch("0"));
        self.file.prepare();
    }

    /// Publishes version 2 once a write is at the application.
    async fn begin_handoff_during_a_write(&self) {
        self.application.wait_for_requests(1).await;
        self.file.publish_prepared();
        self.file.wait_until_loaded_by(&self.sidecar).await;
    }

    /// Asks the guard, as the operator does, to confirm that the hand-off has begun.
    async fn confirm(&self) -> Response {
        let as_operator = [("ringway-version", ""), ("ringway-handoff", "2")];
        self.put("/.ringway/begun", &as_operator).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_refuses_what_is_misdirected() {
    let guarded = GuardedMember::start(&[]).await;
    assert_eq!(guarded.sidecar.get("k").await.json()["member"], "a");
    for wrong in [
        ("ringway-member", "b"),
        ("ringway-ring", "another"),
        ("ringway-partition", "1"),
        ("ringway-version", ""),
    ] {
        assert_eq!(
            guarded.put("/", &[wrong]).await.error(),
            NOT_MINE,
            "{wrong:?}"
        );
    }

    let handoff_call = [("ringway-version", ""), ("ringway-handoff", "1")];
    assert_eq!(guarded.put("/", &handoff_call).await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_holds_what_is_early_refuses_what_is_stale_and_releases_what_has_moved() {
    let mut guarded = GuardedMember::start(&[]).await;
    let admin = guarded.sidecar.admin;
    guarded.prepare_handoff();

    let mut early_write = "PUT / HTTP/1.0\r\ncontent-length: 1\r\n".to_owned();
    for (name, value) in guarded.headers(&[("ringway-version", "2")]) {
        early_write += &format!("{name}: {value}\r\n");
    }
    let mut long_poll = raw::send(admin, "GET /v1/partitions?after=1 HTTP/1.0\r\n\r\n").await;
    let mut early_write = raw::send(guarded.guard_address, early_write + "\r\nx").await;
    // The one worker has read the early write by the time that it answers a later one.
    assert_eq!(guarded.put("/", &[]).await.status, 200);
    guarded.file.publish_prepared();

    let response = raw::read_until_closed(&mut early_write).await;
    assert!(response.starts_with("HTTP/1.0 200"), "{response}");
    raw::read_head(&mut long_poll).await;
    let body = raw::read_until_closed(&mut long_poll).await;
    let partitions: Value = serde_json::from_str(&body).unwrap();
    assert_eq!(partitions["version"], 2);
    assert_eq!(partitions["leads"], json!([0]));

    // A stale sidecar's write cannot pass for a hand-off's call.
    let stale = guarded.put("/", &[("ringway-handoff", "2")]).await;
    assert_eq!(stale.error(), NOT_MINE);

    for copy_then_switch in ["2040-01-01T00:00:00Z", "2040-01-01T01:00:00Z"] {
        guarded.file.plan(&["--at", copy_then_switch]);
    }
    guarded.file.wait_until_loaded_by(&guarded.sidecar).await;
    let partitions = client::get(admin, "/v1/partitions").await.json();
    assert_eq!(partitions["holds"], json!([]));
    assert_eq!(partitions["mayDrop"], json!([0]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_confirms_only_once_earlier_writes_have_finished() {
    let mut guarded = GuardedMember::start(&["--drain-time", "1h"]).await;
    guarded.prepare_handoff();
    guarded.application.hold_responses();

    let confirm = async {
        guarded.begin_handoff_during_a_write().await;
        let mut confirmation = pin!(guarded.confirm());
        let early = timeout(seconds(1.0), &mut confirmation).await;
        assert!(early.is_err(), "it answered while the write was open");
        guarded.application.release_responses();
        confirmation.await
    };
    let (write, confirmation) = tokio::join!(guarded.put("/", &[]), confirm);
    assert_eq!(write.status, 200);
    assert_eq!(confirmation.status, 204);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_cuts_an_earlier_write_after_the_drain_time_and_then_confirms() {
    let mut guarded = GuardedMember::start(&["--drain-time", "2s"]).await;
    guarded.prepare_handoff();
    guarded.application.set(Behavior::NeverAnswers);

    let began = Instant::now();
    let confirm = async {
        guarded.begin_handoff_during_a_write().await;
        assert_eq!(guarded.confirm().await.status, 204);
        assert!(began.elapsed() >= seconds(2.0));
    };
    let (write, ()) = tokio::join!(guarded.put("/", &[]), confirm);
    assert_eq!(write.status, 502);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_is_full_is_still_known_as_a_guard() {
    let guarded = GuardedMember::start(&["--max-connections", "1"]).await;
    let mut first = Client::new(guarded.guard_address);
    assert_eq!(first.send("GET", "/", &[], "").await.status, 421);

    let request = "GET /.ringway/begun HTTP/1.1\r\n\r\n";
    let refusal = raw::exchange(guarded.guard_address, request).await;
    assert!(refusal.starts_with("HTTP/1.1 503"), "{refusal}");
    assert!(refusal.contains("ringway-guard"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_never_skips_the_newcomer_and_a_read_never_goes_to_it() {
    let spec = json!({"replicas": 1, "handoff": {"after": "1h"}});
    let mut ring = LocalRing::start(2, spec, &[]).await;
    let source = ring.primary("k").name;
    ring.set_weight(&source, "0").await;
    let newcomer = ring
        .members
        .iter()
        .find(|member| member.name != source)
        .unwrap();
    let write = async || ring.proxy.send("POST", "/", "k", "x").await;

    assert_eq!(ring.proxy.get("k").await.member(), source);
    assert_eq!(newcomer.request_count(), 0);
    assert_eq!(write().await.member(), source);
    assert_eq!(newcomer.request_count(), 1);

    newcomer.set(Behavior::Status(500));
    assert_eq!(write().await.error(), (502, "newcomer-failed"));
    newcomer.stop().await;
    assert_eq!(write().await.error(), (502, "newcomer-failed"));
    assert_eq!(ring.proxy.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_of_the_guards_own_retry_is_a_502_as_the_first_attempt_may_have_caused_it() {
    let guarded = GuardedMember::start(&[]).await;
    guarded.application.stop().await;
    let listener = TcpListener::bind(guarded.application.address)
        .await
        .unwrap();
    tokio::spawn(async move {
        for status in ["204 No Content", "412 Precondition Failed"] {
            let (mut stream, _) = listener.accept().await.unwrap();
            raw::read_through(&mut stream, "\r\n\r\nx").await;
            let response = format!("HTTP/1.1 {status}\r\ncontent-length: 0\r\n\r\n");
            stream.write_all(response.as_bytes()).await.unwrap();
            // It takes the next request on this connection, and then closes it.
            let _ = stream.read_u8().await;
        }
    });

    assert_eq!(guarded.put("/", &[]).await.status, 204);
    let retried = guarded.put("/", &[]).await;
    assert_eq!(retried.error(), (502, "member-failed"));
    assert!(retried.body.contains("refused with 412"), "{retried:?}");
}
