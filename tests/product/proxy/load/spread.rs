//! Where the requests of a widened partition go.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::{ZONES, ready_pod};
use crate::support::net::address::unused_address;
use crate::support::net::client::Client;
use crate::support::net::load::Load;
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use crate::support::process::ringway;
use crate::support::ring_file::RingFile;
use crate::support::sidecar::Sidecar;
use futures::future::join_all;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fs;
use tokio::net::TcpStream;

const WIDTH: usize = 3;
/// All of this many reads miss one of three members less than once in 10^10 runs.
const READS_TO_REACH_ALL: usize = 64;

/// Plans rows of `WIDTH`, and then declares one member enough, so that every row counts as widened.
fn widen(file: &mut RingFile) {
    file.spec["replicas"] = json!(WIDTH);
    file.plan(&[]);
    file.edit(|table, _| {
        table["version"] = json!(table["version"].as_u64().unwrap() + 1);
        table["replicas"] = json!(1);
        table["load"] = json!({"maxReplicas": WIDTH});
    });
}

fn narrow(file: &mut RingFile) {
    file.spec["replicas"] = json!(1);
    // A row loses one member in a step.
    for _ in 1..WIDTH {
        file.plan(&[]);
    }
    assert_eq!(file.replicas_of("k").len(), 1);
}

/// One widened partition, and one member that does not hold it.
async fn widened_ring(routing: Value) -> LocalRing {
    let spec = json!({"partitions": 1, "routing": routing});
    let mut ring = LocalRing::start(WIDTH + 1, spec, &["--zone=b"]).await;
    widen(&mut ring.file);
    ring.file.wait_until_loaded_by(&ring.proxy).await;
    ring
}

/// Sends requests one after another, which must all succeed, and counts who answered.
async fn answers(proxy: &Sidecar, method: &str, requests: usize) -> BTreeMap<String, usize> {
    let mut caller = Client::new(proxy.address);
    let mut answered = BTreeMap::new();
    for _ in 0..requests {
        let response = caller.send(method, "/", &[("x-ring-key", "k")], "").await;
        assert_eq!(response.status, 200, "{response:?}");
        *answered.entry(response.member().to_owned()).or_default() += 1;
    }
    answered
}

/// By Hoeffding's inequality, a fair split fails this less than once in 10^11 runs.
async fn assert_reads_are_split_evenly(proxy: &Sidecar, members: &[Member]) {
    const READS: usize = 1500;
    const MARGIN: usize = 150;
    let answered = answers(proxy, "GET", READS).await;
    assert_eq!(answered.len(), members.len(), "{answered:?}");
    for member in members {
        let difference = answered[&member.name].abs_diff(READS / members.len());
        assert!(difference <= MARGIN, "{answered:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn reads_are_split_evenly_whatever_read_says_and_writes_are_not() {
    for read in ["Primary", "Nearest", "LeastLoaded"] {
        let ring = widened_ring(json!({"read": read})).await;
        let owners = ring.replicas_of("k");
        assert_reads_are_split_evenly(&ring.proxy, &owners).await;

        let writers = answers(&ring.proxy, "PUT", READS_TO_REACH_ALL).await;
        assert_eq!(Vec::from_iter(writers.keys()), [&owners[0].name]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_to_all_reaches_the_whole_widened_row() {
    let ring = widened_ring(json!({"write": "All"})).await;
    answers(&ring.proxy, "PUT", 1).await;
    for owner in ring.replicas_of("k") {
        assert_eq!(owner.request_count(), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn load_spreads_an_ordinary_rows_reads_only_under_least_loaded() {
    let spec = json!({"load": {"maxReplicas": 4}});
    let mut ring = LocalRing::start(4, spec, &[]).await;
    let readers = answers(&ring.proxy, "GET", READS_TO_REACH_ALL).await;
    assert_eq!(Vec::from_iter(readers.keys()), [&ring.primary("k").name]);

    ring.edit_routing(json!({"read": "LeastLoaded"})).await;
    assert_reads_are_split_evenly(&ring.proxy, &ring.replicas_of("k")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_others_share_the_reads_of_a_member_that_is_dead() {
    let ring = widened_ring(json!({})).await;
    let owners = ring.replicas_of("k");
    owners[0].stop().await;
    assert_reads_are_split_evenly(&ring.proxy, &owners[1..]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn spread_reads_leave_a_member_that_is_sick_or_slow() {
    for (routing, behavior) in [
        (json!({}), Behavior::Status(503)),
        (json!({"hedgeAfter": "200ms"}), Behavior::NeverAnswers),
    ] {
        let ring = widened_ring(routing).await;
        let unwell = &ring.replicas_of("k")[1];
        unwell.set(behavior);
        let answered = answers(&ring.proxy, "GET", 900).await;
        assert_eq!(answered.len(), WIDTH - 1);
        // A third would be 300. Its trials in a whole minute are 10.
        assert!(unwell.request_count() < 100, "{}", unwell.request_count());
        assert_eq!(ring.proxy.metric("members_passed_over").await, 1.0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn under_failover_none_a_read_is_spread_but_tried_once() {
    let ring = widened_ring(json!({"failover": "None"})).await;
    assert_reads_are_split_evenly(&ring.proxy, &ring.replicas_of("k")).await;

    let requests_before = ring.total_requests();
    ring.set_all(Behavior::Status(503));
    assert_eq!(ring.proxy.get("k").await.status, 503);
    assert_eq!(ring.total_requests(), requests_before + 1);
}

/// Opens a response or an upgrade, and returns it with the name of its member.
async fn open(proxy: &Sidecar, path: &str, headers: &str) -> (String, TcpStream) {
    let request = format!("GET {path} HTTP/1.1\r\nhost: x\r\nx-ring-key: k\r\n{headers}\r\n");
    let mut stream = raw::send(proxy.address, request).await;
    let head = raw::read_head(&mut stream).await.to_lowercase();
    let mut lines = head.lines();
    let member = lines.find_map(|line| line.strip_prefix("ringway-member: "));
    (member.unwrap().to_owned(), stream)
}

#[tokio::test(flavor = "multi_thread")]
async fn websockets_still_meet_on_the_primary() {
    let ring = widened_ring(json!({})).await;
    let upgrade = "connection: upgrade\r\nupgrade: websocket\r\nsec-websocket-key: a\r\n";
    for _ in 0..READS_TO_REACH_ALL {
        let (member, _socket) = open(&ring.proxy, "/socket", upgrade).await;
        assert_eq!(member, ring.primary("k").name);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spread_stream_stays_open_until_its_member_leaves_the_row() {
    let mut ring = widened_ring(json!({"drainTime": "0s"})).await;
    let mut streams = BTreeMap::new();
    for _ in 0..READS_TO_REACH_ALL {
        let (member, stream) = open(&ring.proxy, "/events", "").await;
        streams.insert(member, stream);
    }
    assert_eq!(streams.len(), WIDTH);
    // A second's worth, which is longer than a stream that had failed over would last.
    let read_events = async |stream: &mut TcpStream| {
        for _ in 0..20 {
            raw::read_through(stream, "data: tick").await;
        }
    };
    join_all(streams.values_mut().map(read_events)).await;

    narrow(&mut ring.file);
    let mut kept = streams.remove(&ring.primary("k").name).unwrap();
    join_all(streams.values_mut().map(raw::read_until_closed)).await;
    read_events(&mut kept).await;
}

/// Members behind guards, which all follow one file with one widened partition.
struct GuardedRing {
    file: RingFile,
    guards: Vec<Sidecar>,
    _applications: Vec<Member>,
}

impl GuardedRing {
    async fn start() -> Self {
        let addresses = ZONES.map(|_| unused_address());
        let pods = ZONES.iter().zip(addresses);
        let pods = pods.map(|(zone, address)| ready_pod(zone, zone, address));
        let mut file = RingFile::new(json!({"partitions": 1}), pods.collect());
        widen(&mut file);

        let mut guards = Vec::new();
        let mut applications = Vec::new();
        for (name, address) in ZONES.iter().zip(addresses) {
            let application = Member::start(name, unused_address());
            let guard = format!("--guard={}", application.address);
            let guard_listen = format!("--guard-listen={address}");
            guards.push(file.sidecar(&["--pod", name, &guard, &guard_listen]).await);
            applications.push(application);
        }
        Self {
            file,
            guards,
            _applications: applications,
        }
    }

    async fn wait_for_guards(&self) {
        for guard in &self.guards {
            self.file.wait_until_loaded_by(guard).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn widening_and_narrowing_under_traffic_fail_no_request() {
    let mut ring = GuardedRing::start().await;
    let caller = ring.file.sidecar(&[]).await;
    let traffic = Load::gets(caller.address).await;

    for change in [narrow, widen, narrow, widen, narrow] {
        change(&mut ring.file);
        ring.file.wait_until_loaded_by(&caller).await;
        ring.wait_for_guards().await;
        let readers = answers(&caller, "GET", READS_TO_REACH_ALL).await;
        assert_eq!(readers.len(), ring.file.replicas_of("k").len());
    }
    traffic.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_that_has_not_heard_of_a_narrowing_finds_the_member_that_is_left() {
    let mut ring = GuardedRing::start().await;
    let old_file = ring.file.folder.path().join("old.ring");
    fs::copy(&ring.file.path, &old_file).unwrap();
    let caller = Sidecar::start(ringway().args(["proxy", "--ring-file"]).arg(old_file)).await;
    narrow(&mut ring.file);
    ring.wait_for_guards().await;

    let left = ring.file.replicas_of("k").remove(0);
    for response in join_all((0..READS_TO_REACH_ALL).map(|_| caller.get("k"))).await {
        assert_eq!((response.status, response.member()), (200, &*left));
    }
    assert!(caller.metric("retries_total").await > 0.0);
}
