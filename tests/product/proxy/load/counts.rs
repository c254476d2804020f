//! `/v1/load`.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::{merged, ready_pod};
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client};
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::process::ringway;
use crate::support::ring_file::RingFile;
use crate::support::sidecar::Sidecar;
use futures::future::join_all;
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Instant;

#[derive(Deserialize)]
struct Counts {
    id: String,
    zone: Option<String>,
    seconds: f64,
    reads: Vec<u64>,
    writes: Vec<u64>,
}

impl Counts {
    /// All reads, and all writes.
    fn totals(&self) -> (u64, u64) {
        (self.reads.iter().sum(), self.writes.iter().sum())
    }
}

async fn counts(sidecar: &Sidecar, query: &str) -> Counts {
    let response = client::get(sidecar.admin, &format!("/v1/load{query}")).await;
    serde_json::from_value(response.json()).unwrap()
}

async fn read_times(sidecar: &Sidecar, times: usize) {
    for _ in 0..times {
        assert_eq!(sidecar.get("k").await.status, 200);
    }
}

async fn edit_spec(ring: &mut LocalRing, patch: Value) {
    ring.file.spec = merged(ring.file.spec.take(), patch);
    ring.file.plan(&[]);
    ring.file.wait_until_loaded_by(&ring.proxy).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_worker_counts_by_partition_with_reads_and_writes_apart() {
    const CALLERS: u64 = 8;
    const ROUNDS: u64 = 50;
    // In the largest table, the workers share their counters.
    for partitions in [256, 1 << 20] {
        let routing = json!({"readPaths": ["/search"]});
        let spec = json!({"load": {}, "replicas": 1, "partitions": partitions, "routing": routing});
        let ring = LocalRing::start(1, spec, &[]).await;
        let mut command = ringway();
        command.args(["proxy", "--workers=4", "--zone=b", "--ring-file"]);
        let sidecar = Sidecar::start(command.arg(&ring.file.path)).await;

        let call = async |_| {
            let mut caller = Client::new(sidecar.address);
            for _ in 0..ROUNDS {
                for (method, path, key) in [
                    ("GET", "/", "user-42"),
                    ("POST", "/search", "user-42"),
                    ("POST", "/", "user-42"),
                    ("PUT", "/", "a"),
                ] {
                    let response = caller.send(method, path, &[("x-ring-key", key)], "").await;
                    assert_eq!(response.status, 200);
                }
            }
        };
        join_all((0..CALLERS).map(call)).await;
        assert_eq!(sidecar.get("").await.error(), (400, "missing-key"));

        let table = ringway::Ring::open(&ring.file.path).unwrap();
        let mut reads = vec![0; partitions];
        let mut writes = vec![0; partitions];
        reads[table.partition(b"user-42")] = 2 * CALLERS * ROUNDS;
        writes[table.partition(b"user-42")] = CALLERS * ROUNDS;
        writes[table.partition(b"a")] = CALLERS * ROUNDS;
        let counted = counts(&sidecar, "").await;
        assert!(counted.reads == reads, "{:?}", counted.totals());
        assert!(counted.writes == writes, "{:?}", counted.totals());
        assert_eq!(counted.id, sidecar.status().await["id"]);
        assert_eq!(counted.zone.as_deref(), Some("b"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_counts_once_however_many_members_get_it() {
    let spec = json!({"load": {}, "routing": {"write": "All"}});
    let mut ring = LocalRing::start(3, spec, &[]).await;
    let owners = ring.replicas_of("k");
    assert_eq!(ring.proxy.send("PUT", "/", "k", "x").await.status, 200);

    owners[0].set(Behavior::Status(503));
    assert_eq!(ring.proxy.get("k").await.member(), owners[1].name);

    ring.edit_routing(json!({"hedgeAfter": "10ms"})).await;
    owners[0].set(Behavior::NeverAnswers);
    assert_eq!(ring.proxy.get("k").await.status, 200);

    assert!(ring.proxy.metric("retries_total").await >= 2.0);
    assert_eq!(counts(&ring.proxy, "").await.totals(), (2, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_counts_nothing() {
    let application = Member::start("a", unused_address());
    let guard_address = unused_address();
    let pods = vec![ready_pod("a", "a", guard_address)];
    let file = RingFile::new(json!({"load": {}, "replicas": 1}), pods);
    let guard = format!("--guard={}", application.address);
    let guard_listen = format!("--guard-listen={guard_address}");
    let guard = file.sidecar(&["--pod=a", &guard, &guard_listen]).await;
    let caller = file.sidecar(&[]).await;

    read_times(&caller, 3).await;
    assert_eq!(counts(&caller, "").await.totals(), (3, 0));
    assert_eq!(counts(&guard, "").await.totals(), (0, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn counts_outlast_new_versions_but_not_a_resize_a_new_id_or_turning_load_off() {
    let mut ring = LocalRing::start(4, json!({"load": {}}), &[]).await;
    read_times(&ring.proxy, 3).await;
    ring.set_weight("m-0", "0").await;
    assert_eq!(ring.proxy.status().await["version"], 2);
    read_times(&ring.proxy, 1).await;
    assert_eq!(counts(&ring.proxy, "").await.totals(), (4, 0));

    let resized_at = Instant::now();
    edit_spec(&mut ring, json!({"partitions": 512})).await;
    read_times(&ring.proxy, 2).await;
    let resized = counts(&ring.proxy, "").await;
    assert_eq!((resized.reads.len(), resized.totals()), (512, (2, 0)));
    assert!(resized.seconds <= resized_at.elapsed().as_secs_f64());

    ring.file.edit(|table, endpoints| {
        table["id"] = json!("another");
        endpoints["id"] = json!("another");
    });
    ring.file.wait_until_loaded_by(&ring.proxy).await;
    read_times(&ring.proxy, 1).await;
    assert_eq!(counts(&ring.proxy, "").await.totals(), (1, 0));

    edit_spec(&mut ring, json!({"load": null})).await;
    read_times(&ring.proxy, 1).await;
    edit_spec(&mut ring, json!({"load": {}})).await;
    assert_eq!(counts(&ring.proxy, "").await.totals(), (0, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_gets_what_is_new_since_its_last_call_until_another_reader_calls() {
    let mut ring = LocalRing::start(3, json!({"load": {}}), &[]).await;
    let proxy = &ring.proxy;
    read_times(proxy, 5).await;
    let first_called_at = Instant::now();
    let first = counts(proxy, "?reader=a").await;
    assert_eq!((first.totals(), first.seconds), ((0, 0), 0.0));
    assert_eq!((first.reads.len(), first.writes.len()), (256, 256));

    read_times(proxy, 2).await;
    proxy.send("PUT", "/", "k", "x").await;
    assert_eq!(counts(proxy, "").await.totals(), (7, 1));
    let second = counts(proxy, "?reader=a").await;
    assert_eq!(second.totals(), (2, 1));
    assert!(second.seconds > 0.0);
    assert!(second.seconds <= first_called_at.elapsed().as_secs_f64());
    assert_eq!(counts(proxy, "?reader=a").await.totals(), (0, 0));

    for query in ["?reader=b", "?reader=a"] {
        read_times(proxy, 1).await;
        let unknown = counts(proxy, query).await;
        assert_eq!((unknown.totals(), unknown.seconds), ((0, 0), 0.0));
    }
    for token in [String::new(), "x".repeat(129)] {
        let refused = client::get(proxy.admin, &format!("/v1/load?reader={token}")).await;
        assert_eq!(refused.status, 400);
    }

    let resized_at = Instant::now();
    edit_spec(&mut ring, json!({"partitions": 512})).await;
    read_times(&ring.proxy, 3).await;
    let resized = counts(&ring.proxy, "?reader=a").await;
    assert_eq!((resized.reads.len(), resized.totals()), (512, (3, 0)));
    assert!(resized.seconds > 0.0);
    assert!(resized.seconds <= resized_at.elapsed().as_secs_f64());
}

#[tokio::test(flavor = "multi_thread")]
async fn without_load_or_a_ring_the_answer_is_503_and_says_why() {
    let ring = LocalRing::with_members(3).await;
    let mut command = ringway();
    command.args(["proxy", "--ring-file"]);
    let without_ring = Sidecar::start(command.arg(ring.file.folder.path().join("absent"))).await;

    for (sidecar, why) in [(&ring.proxy, "no spec.load"), (&without_ring, "no ring")] {
        for path in ["/v1/load", "/v1/load?reader=a"] {
            let response = client::get(sidecar.admin, path).await;
            assert_eq!(response.status, 503);
            assert!(response.body.contains(why), "{}", response.body);
        }
    }
}
