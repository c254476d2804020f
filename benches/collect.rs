//! The operator on a real API server, collecting counts of 65,536 partitions from 5,000 sidecars.
//! Each sidecar is a stand-in with an address of its own on loopback.
//!
//! `RINGWAY_BINARY` names the operator to measure, so this program itself can be a quick build:
//!
//!     RINGWAY_BINARY=target/dist/ringway cargo bench --profile dev --bench collect
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use futures::StreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::json;
use std::time::Instant;
use support::cluster::control_plane::ControlPlane;
use support::cluster::namespace::Namespace;
use support::cluster::operator::Operator;
use support::manifests::{ZONES, pod, readiness_patch, ring};
use support::net::address::unused_address;
use support::net::admin_port::{AdminPort, Reply};
use support::wait::{before_hang, sleep_secs, within};

const SIDECARS: usize = 5_000;
const PARTITIONS: usize = 65_536;
const MEMBERS: usize = 99;
const CALLS_PER_ROUND: usize = 128;
/// Each sidecar's requests a second.
const RATE: f64 = 1_000.0;
/// How many times a member changes its readiness, to time the passes.
const SAMPLES: usize = 60;

#[tokio::main]
async fn main() {
    raise_limit_on_open_files();
    let control_plane = ControlPlane::start();
    let namespace = Namespace::named(&control_plane, "collect").await;
    create_members(&namespace).await;
    // This interval gives the shortest rounds, of a second.
    let spec = json!({"partitions": PARTITIONS, "rebalance": {"interval": "2s"}});
    namespace.apply(ring(spec)).await;
    let operator = Operator::start(&namespace);
    namespace.wait_until_balanced(MEMBERS).await;
    let sidecars = create_sidecars(&namespace).await;

    println!("without load: {}", time_passes(&namespace).await);
    println!(
        "operator's peak: {:.0} MiB",
        operator.process.peak_mebibytes()
    );

    namespace.edit_spec(json!({"load": {}})).await;
    wait_for_sweep(&sidecars, 2).await;
    let cpu_before = operator.process.cpu_seconds();
    wait_for_sweep(&sidecars, 3).await;
    let cpu = operator.process.cpu_seconds() - cpu_before;
    print_second_sweep(&sidecars, cpu);

    println!("while collecting: {}", time_passes(&namespace).await);
    println!(
        "operator's peak: {:.0} MiB",
        operator.process.peak_mebibytes()
    );
    let status = namespace.status().await;
    assert!(status["load"]["busiest"].is_number(), "{status}");
    for line in operator.metrics().await.lines() {
        if line.starts_with("ringway_operator_load_") {
            println!("{line}");
        }
    }
}

fn raise_limit_on_open_files() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).unwrap();
}

async fn create_members(namespace: &Namespace) {
    for index in 0..MEMBERS {
        let name = format!("m-{index}");
        let member = pod(&name, ZONES[index % ZONES.len()]);
        namespace.add_pod(member, unused_address(), "Running").await;
        namespace
            .patch_pod_status(&name, readiness_patch(true))
            .await
            .unwrap();
    }
}

/// They are in the order of their pods' names. Their reads follow Zipf's law, and so do a tenth as
/// many writes.
async fn create_sidecars(namespace: &Namespace) -> Vec<AdminPort> {
    let mut reads: Vec<f64> = (0..PARTITIONS)
        .map(|rank| 1.0 / (rank + 100) as f64)
        .collect();
    let total: f64 = reads.iter().sum();
    for rate in &mut reads {
        *rate *= RATE / total;
    }
    let writes: Vec<f64> = reads.iter().map(|rate| rate / 10.0).collect();
    let status = namespace.status().await;
    let reply = Reply::rates(status["id"].as_str().unwrap(), &reads, &writes);

    let create = async |index: usize| {
        let port = AdminPort::start(reply.clone()).await;
        namespace
            .add_caller(&format!("caller-{index:04}"), port.address)
            .await;
        port
    };
    let indexes = futures::stream::iter(0..SIDECARS);
    indexes.map(create).buffered(16).collect().await
}

/// Waits until the sweep with this number, from 1, has begun.
async fn wait_for_sweep(sidecars: &[AdminPort], number: usize) {
    let has_begun = async || sidecars[0].calls().len() >= number;
    within(600.0, "a sweep has begun", has_begun).await;
}

fn print_second_sweep(sidecars: &[AdminPort], cpu_seconds: f64) {
    let mut rounds = Vec::new();
    for round in sidecars.chunks_exact(CALLS_PER_ROUND) {
        let calls: Vec<Instant> = round.iter().map(|sidecar| sidecar.calls()[1]).collect();
        let span = *calls.iter().max().unwrap() - *calls.iter().min().unwrap();
        rounds.push(span.as_secs_f64());
    }
    println!(
        "a round, from its first call to its last: {}",
        describe(rounds)
    );

    let calls = sidecars[0].calls();
    println!(
        "a sweep: {:.1?}, and {cpu_seconds:.2} s of the operator's CPU, planning included",
        calls[2] - calls[1]
    );
}

/// Times how long a member's change of readiness takes to reach the endpoints.
async fn time_passes(namespace: &Namespace) -> String {
    let config = watcher::Config::default().fields("metadata.name=cache-endpoints");
    let mut events = watcher(namespace.api("ConfigMap"), config).boxed();
    while !matches!(events.next().await, Some(Ok(Event::InitDone))) {}

    let mut delays = Vec::new();
    for sample in 0..SAMPLES {
        // Uneven gaps, so that the changes fall in every part of a round.
        sleep_secs(0.3 + 0.4 * fastrand::f64()).await;
        let is_ready = sample % 2 == 1;
        let began = Instant::now();
        namespace
            .patch_pod_status("m-0", readiness_patch(is_ready))
            .await
            .unwrap();
        loop {
            before_hang(events.next()).await;
            let delay = began.elapsed().as_secs_f64();
            if namespace.endpoints().await["members"][0]["downSince"].is_null() == is_ready {
                delays.push(delay);
                break;
            }
        }
    }
    format!("from a pod's change to the endpoints, {}", describe(delays))
}

fn describe(mut seconds: Vec<f64>) -> String {
    seconds.sort_by(f64::total_cmp);
    format!(
        "median {:.0} ms, longest {:.0} ms",
        seconds[seconds.len() / 2] * 1000.0,
        seconds[seconds.len() - 1] * 1000.0
    )
}
