//! Sends skewed traffic through two real sidecars to 24 members, under a real operator.
//!
//! It prints one line of JSON for each two seconds, for `benches/levelling-plot`, and a summary of
//! the end of each phase on standard error.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use bytes::Bytes;
use http::Response;
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde_json::json;
use std::collections::BTreeSet;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use support::cluster::control_plane::ControlPlane;
use support::cluster::namespace::Namespace;
use support::cluster::operator::Operator;
use support::manifests::{ZONES, pod, readiness_patch, ring};
use support::net::address::unused_address;
use support::net::client::Client;
use support::sidecar::Sidecar;
use tokio::net::TcpListener;

const MEMBERS: usize = 24;
const KEYS: usize = 100_000;
/// YCSB's exponent for Zipf's law.
const SKEW: f64 = 0.99;
const CONNECTIONS_PER_SIDECAR: usize = 16;
const WINDOW: Duration = Duration::from_secs(2);
/// How many windows at the end of a phase its summary covers.
const SUMMARY_WINDOWS: usize = 5;

struct Phase {
    name: &'static str,
    method: &'static str,
    /// Starts each key, so another prefix makes other partitions hot.
    prefix: &'static str,
    windows: usize,
}

const BEFORE: Phase = Phase {
    name: "without load",
    method: "GET",
    prefix: "early",
    windows: 6,
};
const WITH_LOAD: [Phase; 3] = [
    Phase {
        name: "reads",
        windows: 20,
        ..BEFORE
    },
    Phase {
        name: "other keys",
        prefix: "late",
        windows: 20,
        ..BEFORE
    },
    Phase {
        name: "writes",
        method: "PUT",
        prefix: "late",
        windows: 20,
    },
];

/// One request's key, by its rank in popularity, and the member that answered.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Delivery {
    rank: usize,
    member: usize,
}

struct Bench {
    namespace: Namespace,
    sidecars: Vec<Sidecar>,
    /// For each rank, the popularity of the keys up to it.
    cumulative: Vec<f64>,
    rng: fastrand::Rng,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let control_plane = ControlPlane::start();
    let namespace = Namespace::named(&control_plane, "levelling").await;
    for index in 0..MEMBERS {
        create_member(&namespace, index).await;
    }
    let pacing = json!({"interval": "2s", "maxMoves": "2%"});
    let spec = json!({"partitions": 4096, "replicas": 1, "rebalance": pacing});
    namespace.apply(ring(spec)).await;
    let _operator = Operator::start(&namespace);
    namespace.wait_until_balanced(MEMBERS).await;

    let mut bench = Bench::start(namespace).await;
    eprintln!("phase          busiest   hottest key   members a key   rows changed");
    bench.run(&BEFORE).await;
    let load = json!({"load": {"maxReplicas": 8}});
    bench.namespace.edit_spec(load).await;
    for phase in &WITH_LOAD {
        bench.run(phase).await;
    }
}

/// A pod whose server answers with its index.
async fn create_member(namespace: &Namespace, index: usize) {
    let address = unused_address();
    let listener = TcpListener::bind(address).await.unwrap();
    let answer = move |_| async move {
        Ok::<_, Infallible>(Response::new(Full::new(Bytes::from(index.to_string()))))
    };
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let socket = TokioIo::new(socket);
            tokio::spawn(http1::Builder::new().serve_connection(socket, service_fn(answer)));
        }
    });

    let name = format!("m-{index}");
    namespace.apply(pod(&name, ZONES[index % 3])).await;
    let mut running = readiness_patch(true);
    running["status"]["podIP"] = json!(address.ip());
    namespace.patch_pod_status(&name, running).await.unwrap();
}

impl Bench {
    async fn start(namespace: Namespace) -> Self {
        let mut sidecars = Vec::new();
        for name in ["caller-0", "caller-1"] {
            let sidecar = namespace.sidecar().await;
            namespace.add_caller(name, sidecar.admin).await;
            sidecars.push(sidecar);
        }

        let mut total = 0.0;
        let add_key = |rank: usize| {
            total += (rank as f64).powf(-SKEW);
            total
        };
        Self {
            namespace,
            sidecars,
            cumulative: (1..=KEYS).map(add_key).collect(),
            rng: fastrand::Rng::with_seed(1),
        }
    }

    async fn run(&mut self, phase: &Phase) {
        for _ in SUMMARY_WINDOWS..phase.windows {
            self.window(phase).await;
        }
        let before = self.namespace.table().await;
        let mut deliveries = Vec::new();
        for _ in 0..SUMMARY_WINDOWS {
            deliveries.extend(self.window(phase).await);
        }
        let after = self.namespace.table().await;

        let rows = before.rows.iter().zip(&after.rows);
        let changed = rows.filter(|(old, new)| old != new).count();
        let keys: BTreeSet<usize> = deliveries.iter().map(|one| one.rank).collect();
        let copies: BTreeSet<&Delivery> = deliveries.iter().collect();
        eprintln!(
            "{:12} {:9.2} {:13.2} {:15.3} {changed:14}",
            phase.name,
            busiest(&deliveries),
            hottest_key(&deliveries),
            copies.len() as f64 / keys.len() as f64,
        );
    }

    async fn window(&mut self, phase: &Phase) -> Vec<Delivery> {
        let end = Instant::now() + WINDOW;
        let mut callers = Vec::new();
        for sidecar in &self.sidecars {
            for _ in 0..CONNECTIONS_PER_SIDECAR {
                let rng = self.rng.fork();
                callers.push(call(sidecar.address, phase, &self.cumulative, rng, end));
            }
        }
        let deliveries = futures::future::join_all(callers).await.concat();

        let line = json!({
            "phase": phase.name,
            "requests": deliveries.len(),
            "busiest": busiest(&deliveries),
            "hottestKey": hottest_key(&deliveries),
        });
        println!("{line}");
        deliveries
    }
}

async fn call(
    sidecar: SocketAddr,
    phase: &Phase,
    cumulative: &[f64],
    mut rng: fastrand::Rng,
    end: Instant,
) -> Vec<Delivery> {
    let mut client = Client::new(sidecar);
    let mut deliveries = Vec::new();
    while Instant::now() < end {
        let draw = rng.f64() * cumulative[KEYS - 1];
        let rank = cumulative.partition_point(|&total| total < draw);
        let key = format!("{}-{rank}", phase.prefix);
        let headers = [("x-ring-key", key.as_str())];
        let response = client.send(phase.method, "/", &headers, "").await;
        assert_eq!(response.status, 200, "{}", response.body);
        let member = response.body.parse().unwrap();
        deliveries.push(Delivery { rank, member });
    }
    deliveries
}

/// The busiest member's requests over the mean.
fn busiest(deliveries: &[Delivery]) -> f64 {
    let of_member = |member| in_shares(deliveries, |one| one.member == member);
    (0..MEMBERS).map(of_member).fold(0.0, f64::max)
}

/// No member that takes all of the hottest key's requests can have less than this.
fn hottest_key(deliveries: &[Delivery]) -> f64 {
    in_shares(deliveries, |one| one.rank == 0)
}

fn in_shares(deliveries: &[Delivery], counts: impl Fn(&&Delivery) -> bool) -> f64 {
    let count = deliveries.iter().filter(counts).count();
    (count * MEMBERS) as f64 / deliveries.len() as f64
}
