//! What a guard lets in, and what a sidecar does with a write while its partition is handed over.

use crate::support::client::{self, Answer, Client};
use crate::support::member::{Member, Mood, fresh_address};
use crate::support::process::Sidecar;
use crate::support::rig::{Rig, RingFile};
use crate::support::{WEIGHT, eventually, pause, ready_pod};
use serde_json::json;
use std::net::SocketAddr;

/// Member `a` behind its guard, holding the one partition.
struct Guarded {
    file: RingFile,
    application: Member,
    sidecar: Sidecar,
    address: SocketAddr,
    id: String,
}

impl Guarded {
    async fn start() -> Self {
        let (application, address) = (Member::start("a", fresh_address()), fresh_address());
        let file = RingFile::new(
            json!({"partitions": 1, "replicas": 1, "handoff": {"after": "1h"}}),
            vec![ready_pod("a", "a", address)],
        );
        let (inside, outside) = (application.address.to_string(), address.to_string());
        let sidecar = file
            .sidecar(&[
                "--pod",
                "a",
                "--guard",
                &inside,
                "--guard-listen",
                &outside,
                "--drain-time",
                "3s",
            ])
            .await;
        Self {
            id: sidecar.status().await["id"].as_str().unwrap().into(),
            file,
            application,
            sidecar,
            address,
        }
    }

    async fn send(&self, path: &str, changes: &[(&str, &str)]) -> Answer {
        let usual = [
            ("ringway-ring", &*self.id),
            ("ringway-member", "a"),
            ("ringway-partition", "0"),
            ("ringway-version", "1"),
        ];
        let kept = usual
            .into_iter()
            .filter(|(name, _)| changes.iter().all(|change| change.0 != *name));
        let headers: Vec<_> = kept
            .chain(changes.iter().copied())
            .filter(|(_, value)| !value.is_empty())
            .collect();
        Client::new(self.address)
            .send("PUT", path, &headers, "x".into())
            .await
    }

    /// Version 2.
    fn drain(&mut self) {
        self.file.pods.push(ready_pod("b", "a", fresh_address()));
        self.file
            .edit_pod("a", json!({"metadata": {"labels": {WEIGHT: "0"}}}));
    }

    async fn confirm(&self) -> Answer {
        self.send(
            "/.ringway/begun",
            &[("ringway-version", ""), ("ringway-handoff", "2")],
        )
        .await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_refuses_what_is_misdirected_or_stale_and_holds_what_is_early() {
    let mut guarded = Guarded::start().await;
    assert_eq!(guarded.sidecar.get("k").await.json()["member"], "a");
    for wrong in [
        ("ringway-member", "b"),
        ("ringway-ring", "another"),
        ("ringway-partition", "1"),
        ("ringway-version", ""),
    ] {
        assert_eq!(
            guarded.send("/", &[wrong]).await.error(),
            (421, "not-mine"),
            "{wrong:?}"
        );
    }
    assert_eq!(
        guarded
            .send("/", &[("ringway-version", ""), ("ringway-handoff", "1")])
            .await
            .status,
        200
    );

    guarded.drain();
    let publish = async {
        pause(0.3).await;
        guarded.file.plan(&[]);
    };
    let next_change = client::get(guarded.sidecar.admin, "/v1/partitions?after=1");
    let (early, listed, ()) = tokio::join!(
        guarded.send("/", &[("ringway-version", "2")]),
        next_change,
        publish
    );
    assert_eq!(
        (
            early.status,
            &listed.json()["version"],
            &listed.json()["leads"]
        ),
        (200, &json!(2), &json!([0]))
    );
    assert_eq!(
        guarded.send("/", &[("ringway-handoff", "2")]).await.error(),
        (421, "not-mine")
    );

    for at in ["2040-01-01T00:00:00Z", "2040-01-01T01:00:00Z"] {
        guarded.file.plan(&["--at", at]);
    }
    guarded.file.reaches(&guarded.sidecar).await;
    let listed = client::get(guarded.sidecar.admin, "/v1/partitions")
        .await
        .json();
    assert_eq!(
        (&listed["holds"], &listed["mayDrop"]),
        (&json!([]), &json!([0]))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_confirms_only_once_earlier_writes_have_finished_or_been_cut() {
    for (delay, status) in [(2.0, 200), (60.0, 502)] {
        let mut guarded = Guarded::start().await;
        guarded.application.set(Mood::Slow(delay));
        guarded.drain();
        let began = std::time::Instant::now();
        let confirm = async {
            eventually("the write is in", async || {
                guarded.application.handled() == 1
            })
            .await;
            guarded.file.plan(&[]);
            assert!(guarded.confirm().await.status == 204 && began.elapsed().as_secs() >= 2);
        };
        assert_eq!(
            tokio::join!(guarded.send("/", &[]), confirm).0.status,
            status
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_never_skips_the_newcomer_and_a_read_never_goes_to_it() {
    let mut rig = Rig::start(2, json!({"replicas": 1, "handoff": {"after": "1h"}}), &[]).await;
    let old = rig.file.owners("k").remove(0);
    rig.edit_pod(&old, json!({"metadata": {"labels": {WEIGHT: "0"}}}))
        .await;
    let newcomer = rig
        .members
        .iter()
        .find(|member| member.name != old)
        .unwrap();
    assert_eq!(
        (rig.proxy.get("k").await.member(), newcomer.handled()),
        (&*old, 0)
    );
    assert_eq!(
        (
            rig.proxy.send("POST", "/", "k", "x").await.member(),
            newcomer.handled()
        ),
        (&*old, 1)
    );
    newcomer.set(Mood::Status(500));
    assert_eq!(
        rig.proxy.send("POST", "/", "k", "x").await.error(),
        (502, "newcomer-failed")
    );
    newcomer.stop().await;
    assert_eq!(
        rig.proxy.send("POST", "/", "k", "x").await.error(),
        (502, "newcomer-failed")
    );
    assert_eq!(rig.proxy.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_is_full_is_still_known_as_a_guard() {
    let (guarded, address) = (Guarded::start().await, fresh_address());
    let (inside, outside) = (guarded.application.address.to_string(), address.to_string());
    let flags = [
        "--pod",
        "a",
        "--guard",
        &inside,
        "--guard-listen",
        &outside,
        "--max-connections",
        "1",
    ];
    let (_sidecar, mut first) = (guarded.file.sidecar(&flags).await, Client::new(address));
    assert_eq!(first.send("GET", "/", &[], "".into()).await.status, 421);
    let refusal = client::raw(address, "GET /.ringway/begun HTTP/1.1\r\n\r\n").await;
    assert!(
        refusal.starts_with("HTTP/1.1 503") && refusal.contains("ringway-guard"),
        "{refusal}"
    );
}
