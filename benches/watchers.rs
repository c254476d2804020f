//! What a rolling restart of 200 members costs a real API server that 1,000 sidecars watch.
//!
//! Each watcher has a sidecar's two watches, connections and permissions. Only the first decodes
//! what it is sent, as a thousand processes that did would leave the API server no CPU.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use futures::{AsyncBufReadExt, StreamExt};
use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::api::{WatchEvent, WatchParams};
use kube::config::Kubeconfig;
use kube::core::Request;
use kube::runtime::watcher::{self, Event, watcher};
use kube::{Api, Client, ResourceExt};
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use support::cluster::control_plane::ControlPlane;
use support::cluster::kubelet::{Containers, FakeKubelet};
use support::cluster::namespace::Namespace;
use support::cluster::operator::Operator;
use support::manifests::{deployment, ring, stateful_set};
use support::stored_table::{Block, ENDPOINTS_BLOCK};
use support::wait::{sleep_secs, within};
use tokio::task::JoinSet;

const MEMBERS: usize = 200;
const WATCHERS: usize = 1000;
/// As a sidecar's.
const WATCH_SECONDS: u32 = 40;

/// What the watchers have been sent since the restart began.
#[derive(Default)]
struct Log {
    bytes: usize,
    /// By `resourceVersion`, which this API server gives out in order.
    writes: BTreeMap<u64, Write>,
    pod_changes: Vec<PodChange>,
}

struct Write {
    watchers: usize,
    last_arrived_at: Instant,
    /// The IP addresses of the members that are up. `None` for a table.
    up: Option<BTreeSet<String>>,
}

struct PodChange {
    ip: String,
    is_up: bool,
    seen_at: Instant,
}

type SharedLog = Arc<Mutex<Log>>;

#[tokio::main]
async fn main() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();

    println!("A StatefulSet, whose pods take a second each:");
    restart(stateful_set("a", MEMBERS), 1.0).await;
    println!("A Deployment, which replaces five pods a second:");
    restart(deployment("a", MEMBERS), 0.2).await;
}

async fn restart(workload: Value, seconds_between_starts: f64) {
    let control_plane = ControlPlane::start();
    let namespace = Namespace::named(&control_plane, "watchers").await;
    let kubelet = FakeKubelet::with_containers(&namespace, |_, _| Containers {
        handle: Box::new(()),
        readiness_probes: Vec::new(),
    });
    let _operator = Operator::start(&namespace);
    let kind = workload["kind"].as_str().unwrap().to_owned();
    namespace.apply(workload).await;
    let spec = json!({"partitions": 4096, "topology": []});
    namespace.apply(ring(spec)).await;
    namespace.wait_until_balanced(MEMBERS).await;

    let log = SharedLog::default();
    let _watchers = start_watchers(&namespace, &log).await;
    *log.lock().unwrap() = Log::default();
    let cpu_before = namespace.api_server_cpu_seconds();
    let began = Instant::now();

    kubelet.allow_starts(0);
    namespace.run(&format!("kubectl rollout restart {kind}/a"));
    for started in 1..=MEMBERS {
        sleep_secs(seconds_between_starts).await;
        kubelet.allow_starts(1);
        within(60.0, "a pod has started", async || {
            log.lock().unwrap().started_pods() >= started
        })
        .await;
    }
    sleep_secs(2.0).await;

    let seconds = began.elapsed().as_secs_f64();
    let cpu = namespace.api_server_cpu_seconds() - cpu_before;
    println!("  it took {seconds:.0} s, and {cpu:.1} s of the API server's CPU");
    log.lock().unwrap().print();
}

/// Returns once each watch has had its first event.
async fn start_watchers(namespace: &Namespace, log: &SharedLog) -> JoinSet<()> {
    let kubeconfig = Kubeconfig::read_from(namespace.as_account("default").kubeconfig).unwrap();
    let mut tasks = JoinSet::new();
    tasks.spawn(watch_pods(namespace.clone(), log.clone()));
    for _ in 0..WATCHERS {
        let client = Client::try_from(kubeconfig.clone()).unwrap();
        for name in ["cache-ring", "cache-endpoints"] {
            tasks.spawn(watch_config_map(client.clone(), name, log.clone()));
        }
        // Sidecars do not all start, and so renew their watches, at the same moment.
        sleep_secs(0.02).await;
    }
    within(60.0, "all watches have begun", async || {
        let log = log.lock().unwrap();
        let events: usize = log.writes.values().map(|write| write.watchers).sum();
        events >= 2 * WATCHERS
    })
    .await;
    tasks
}

async fn watch_config_map(client: Client, name: &str, log: SharedLog) {
    let params = WatchParams::default()
        .fields(&format!("metadata.name={name}"))
        .timeout(WATCH_SECONDS);
    let config_maps = Request::new("/api/v1/namespaces/watchers/configmaps");
    let mut version = 0;
    loop {
        let request = config_maps.watch(&params, &version.to_string()).unwrap();
        let mut events = client
            .request_stream(request)
            .await
            .unwrap()
            .lines()
            .boxed();
        while let Some(event) = events.next().await {
            let event = event.unwrap();
            let (_, rest) = event.split_once(r#""resourceVersion":""#).expect(&event);
            version = rest[..rest.find('"').unwrap()].parse().unwrap();
            log.lock().unwrap().record(version, &event);
        }
    }
}

async fn watch_pods(namespace: Namespace, log: SharedLog) {
    let pods = Api::<Pod>::default_namespaced(namespace.client);
    let mut events = watcher(pods, watcher::Config::default()).boxed();
    let mut ready = BTreeSet::new();
    while let Some(event) = events.next().await {
        let (pod, is_up) = match event.unwrap() {
            Event::InitApply(pod) | Event::Apply(pod) => (pod, true),
            Event::Delete(pod) => (pod, false),
            Event::Init | Event::InitDone => continue,
        };
        let uid = pod.uid();
        // A pod gets its address as it turns Ready.
        let Some(ip) = pod.status.and_then(|status| status.pod_ip) else {
            continue;
        };
        if !is_up || ready.insert(uid) {
            let seen_at = Instant::now();
            let change = PodChange { ip, is_up, seen_at };
            log.lock().unwrap().pod_changes.push(change);
        }
    }
}

fn addresses_that_are_up(event: &str) -> Option<BTreeSet<String>> {
    let WatchEvent::<ConfigMap>::Modified(config_map) = serde_json::from_str(event).unwrap() else {
        return None;
    };
    let bytes = config_map.binary_data?.remove("endpoints")?.0;
    let endpoints = Block::read(&bytes, ENDPOINTS_BLOCK).unwrap().header;
    let members = endpoints["members"].as_array().unwrap().iter();
    let up = members.filter(|member| member["downSince"].is_null());
    let address = |member: &Value| member["address"].as_str().unwrap().parse::<SocketAddr>();
    Some(up.map(|it| address(it).unwrap().ip().to_string()).collect())
}

impl Log {
    fn record(&mut self, version: u64, event: &str) {
        self.bytes += event.len() + 1;
        if event.starts_with(r#"{"type":"BOOKMARK""#) {
            return;
        }
        let now = Instant::now();
        let write = self.writes.entry(version).or_insert_with(|| Write {
            watchers: 0,
            last_arrived_at: now,
            up: addresses_that_are_up(event),
        });
        write.watchers += 1;
        write.last_arrived_at = now;
    }

    fn started_pods(&self) -> usize {
        self.pod_changes.iter().filter(|it| it.is_up).count()
    }

    /// From a pod's change until the last watcher has been told, in seconds.
    fn delay(&self, change: &PodChange) -> f64 {
        let shows_change = |write: &&Write| {
            let is_up = write.up.as_ref().map(|up| up.contains(&change.ip));
            is_up == Some(change.is_up)
        };
        let write = self.writes.values().find(shows_change).unwrap();
        assert_eq!(write.watchers, WATCHERS, "a watcher has missed a write");
        (write.last_arrived_at - change.seen_at).as_secs_f64()
    }

    fn print(&self) {
        let tables = self.writes.values().filter(|it| it.up.is_none()).count();
        let endpoints = self.writes.len() - tables;
        let megabytes = self.bytes as f64 / 1e6;
        println!("  {endpoints} endpoints and {tables} tables came to {megabytes:.0} MB");

        for (is_up, what) in [(true, "up"), (false, "down")] {
            let changes = self.pod_changes.iter().filter(|it| it.is_up == is_up);
            let mut delays: Vec<f64> = changes.map(|change| self.delay(change)).collect();
            delays.sort_by(f64::total_cmp);
            println!(
                "  until all knew of a pod that went {what}: median {:.2} s, longest {:.2} s",
                delays[delays.len() / 2],
                delays[delays.len() - 1],
            );
        }
    }
}
