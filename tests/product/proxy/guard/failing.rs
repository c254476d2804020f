//! When a guard reports that its member keeps failing the writes to a partition that it gains.

use super::GuardedMember;
use crate::support::net::client::Client;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use crate::support::scripted::{CollectedResponse, Http2Caller};
use crate::support::wait::{eventually, seconds, sleep_secs};
use bytes::Bytes;
use futures::future::join_all;
use serde_json::json;
use std::time::Instant;
use tokio::time::timeout;

/// Longer than a run of failures must last.
const RUN_SECONDS: f64 = 3.0;
/// How long a caller waits before it gives up, or holds a copy before it cuts it.
const PATIENCE_SECONDS: f64 = 0.7;

/// How a caller's sidecar sends a write.
#[derive(Clone, Copy, Debug)]
enum Write {
    /// As the first release does, with no role.
    Plain,
    Incoming,
    Grpc,
    /// Over HTTP/2, with more body than the buffers on the way can hold.
    Large,
    HeldAndCutOverHttp1,
    HeldAndCutOverHttp2,
}

impl GuardedMember {
    /// Publishes a version that begins a hand-off of the partition to member `a`.
    async fn gain_in(&self, version: u64) {
        let handoff = json!({
            "partition": 0, "since": version, "beganAt": 0, "to": [0], "incoming": [0],
            "incarnation": 0, "from": [], "partial": false, "copy": null,
        });
        self.edit(|table, _| {
            table["version"] = json!(version);
            table["handoffs"]["changes"][0] = json!([version, 0]);
            table["handoffs"]["open"] = json!([handoff]);
        })
        .await;
    }

    /// Sends a write that version 2 has routed, and gives up if it takes long.
    async fn try_write(&self, write: Write) {
        let _ = timeout(seconds(PATIENCE_SECONDS), self.write(write)).await;
    }

    async fn write(&self, write: Write) {
        let role = match write {
            Write::Plain | Write::Grpc => "",
            _ => "incoming",
        };
        let headers = self.headers(&[("ringway-version", "2"), ("ringway-role", role)]);
        let address = self.guard_address;
        match write {
            Write::Plain | Write::Incoming => {
                Client::new(address).send("PUT", "/", &headers, "").await;
            }
            Write::Grpc => {
                let caller = Http2Caller::connect(address).await;
                CollectedResponse::of(caller.call_grpc("/kv.Store/Put", &headers)).await;
            }
            Write::Large | Write::HeldAndCutOverHttp2 => {
                let length = if let Write::Large = write { 8 << 20 } else { 1 };
                let caller = Http2Caller::connect(address).await;
                let (response, mut body) = caller.open("PUT", "/", &headers);
                body.send_data(Bytes::from(vec![0; length]), false).unwrap();
                CollectedResponse::of(response).await;
            }
            Write::HeldAndCutOverHttp1 => {
                let mut request = "PUT / HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n".to_owned();
                for (name, value) in headers {
                    request += &format!("{name}: {value}\r\n");
                }
                raw::exchange(address, &(request + "\r\nx")).await;
            }
        }
    }

    async fn failing(&self) -> String {
        self.poll().await.header("ringway-failing").to_owned()
    }

    async fn write_until_failing(&self, write: Write) {
        eventually(&format!("{write:?} is reported"), async || {
            self.try_write(write).await;
            self.failing().await == "2"
        })
        .await;
    }
}

async fn newcomer(behavior: Behavior) -> GuardedMember {
    let guarded = GuardedMember::start(&[]).await;
    guarded.gain_in(2).await;
    guarded.application.set(behavior);
    guarded
}

#[tokio::test(flavor = "multi_thread")]
async fn each_way_of_failing_is_reported_until_the_next_attempt() {
    const RESOURCE_EXHAUSTED: u16 = 8;
    let cases = [
        (Behavior::Status(507), Write::Plain),
        (Behavior::Status(412), Write::Incoming),
        (Behavior::GrpcStatus(RESOURCE_EXHAUSTED), Write::Grpc),
        (Behavior::GrpcRefusal(RESOURCE_EXHAUSTED), Write::Grpc),
        (Behavior::ReadsThenCloses, Write::Plain),
        (Behavior::NeverAnswers, Write::Plain),
        (Behavior::NeverReads, Write::Large),
    ];
    let check = async |(behavior, write)| {
        let guarded = newcomer(behavior).await;
        guarded.write_until_failing(write).await;
        guarded.gain_in(3).await;
        assert_eq!(guarded.failing().await, "", "{write:?}");
    };
    join_all(cases.map(check)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_has_not_heard_of_the_hand_off_reports_that_at_once_when_asked() {
    let guarded = GuardedMember::start(&[]).await;
    guarded.write_until_failing(Write::Incoming).await;
    assert_eq!(guarded.poll().await.header("ringway-version"), "1");

    guarded.gain_in(2).await;
    eventually("good writes end the report", async || {
        guarded.try_write(Write::Incoming).await;
        guarded.failing().await.is_empty()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn refusals_and_held_copies_that_are_cut_are_no_failures() {
    const NOT_FOUND: u16 = 5;
    let cases = [
        (Behavior::Status(412), Write::Plain),
        (Behavior::GrpcStatus(NOT_FOUND), Write::Grpc),
        (Behavior::Normal, Write::HeldAndCutOverHttp1),
        (Behavior::Normal, Write::HeldAndCutOverHttp2),
    ];
    let check = async |(behavior, write)| {
        let guarded = newcomer(behavior).await;
        let began = Instant::now();
        while began.elapsed() < seconds(RUN_SECONDS) {
            tokio::join!(guarded.try_write(write), sleep_secs(PATIENCE_SECONDS));
        }
        assert!(guarded.application.connection_count() > 0, "{write:?}");
        assert_eq!(guarded.failing().await, "", "{write:?}");
    };
    join_all(cases.map(check)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_that_gives_up_early_does_not_make_a_newcomer_fail() {
    let guarded = newcomer(Behavior::NeverAnswers).await;
    let with_deadline = guarded.headers(&[("ringway-version", "2"), ("grpc-timeout", "20m")]);
    let caller = Http2Caller::connect(guarded.guard_address).await;

    let began = Instant::now();
    while began.elapsed() < seconds(RUN_SECONDS) {
        let _ = timeout(seconds(0.02), guarded.write(Write::Incoming)).await;
        CollectedResponse::of(caller.call_grpc("/kv.Store/Put", &with_deadline)).await;
    }
    assert!(guarded.application.request_count() > 0);
    assert_eq!(guarded.failing().await, "");
}
