//! What `exclusive` costs the API server and the operator, with 200 real guards.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use serde_json::json;
use support::cluster::control_plane::ControlPlane;
use support::cluster::namespace::Namespace;
use support::cluster::operator::Operator;
use support::manifests::{ZONES, merged, pod, readiness_patch, ring};
use support::net::address::unused_address;
use support::sidecar::Sidecar;
use support::wait::{sleep_secs, within};

const MEMBERS: usize = 200;
const MEASURED_SECONDS: f64 = 60.0;

struct Bench {
    namespace: Namespace,
    operator: Operator,
    guards: Vec<Sidecar>,
}

/// Totals since the start.
struct Totals {
    reads: f64,
    api_server_cpu: f64,
    operator_cpu: f64,
}

#[tokio::main]
async fn main() {
    let control_plane = ControlPlane::start();
    let bench = Bench::start(Namespace::named(&control_plane, "owners").await).await;
    let namespace = &bench.namespace;
    bench.measure("without exclusive").await;

    for lease in ["15s", "3s"] {
        namespace
            .edit_spec(json!({"exclusive": {"lease": lease}}))
            .await;
        bench.wait_until_settled().await;
        // Guards learn of a shorter lease at their next read.
        sleep_secs(5.0).await;
        bench.measure(&format!("with a lease of {lease}")).await;
    }
    let record = namespace.stored_bytes("cache-owners", "owners").await;
    println!("the record has {} bytes", record.unwrap().len());
}

impl Bench {
    async fn start(namespace: Namespace) -> Self {
        let operator = Operator::start(&namespace);
        let mut guards = Vec::new();
        for index in 0..MEMBERS {
            guards.push(start_member(&namespace, index).await);
        }
        namespace.apply(ring(json!({"partitions": 4096}))).await;
        within(300.0, "the ring has its members", async || {
            namespace.status().await["movesLeft"] == 0
        })
        .await;
        Self {
            namespace,
            operator,
            guards,
        }
    }

    async fn wait_until_settled(&self) {
        within(300.0, "each partition is with its primary", async || {
            self.namespace.status().await["owners"]["offPrimary"] == 0
        })
        .await;
    }

    async fn measure(&self, what: &str) {
        let before = self.totals().await;
        sleep_secs(MEASURED_SECONDS).await;
        let after = self.totals().await;

        let rate = |total: fn(&Totals) -> f64| (total(&after) - total(&before)) / MEASURED_SECONDS;
        println!(
            "{what}: {:.2} reads a second for each member; CPU cores: API server {:.3}, \
             operator {:.3}",
            rate(|it| it.reads) / MEMBERS as f64,
            rate(|it| it.api_server_cpu),
            rate(|it| it.operator_cpu),
        );
    }

    async fn totals(&self) -> Totals {
        let mut reads = 0.0;
        for guard in &self.guards {
            reads += guard.metric("lease_reads_total").await;
        }
        Totals {
            reads,
            api_server_cpu: self.namespace.api_server_cpu_seconds(),
            operator_cpu: self.operator.process.cpu_seconds(),
        }
    }
}

/// It gets no request, so its guard needs no application.
async fn start_member(namespace: &Namespace, index: usize) -> Sidecar {
    let name = format!("m-{index}");
    let created = namespace.apply(pod(&name, ZONES[index % 3])).await;
    let uid = created["metadata"]["uid"].as_str().unwrap();
    let address = unused_address();
    let mut command = namespace.command_line(&format!(
        "ringway proxy --ring cache --workers 1 --pod {name} --pod-uid {uid} \
         --guard {} --guard-listen {address}",
        unused_address()
    ));
    let guard = Sidecar::start(&mut command).await;

    let running = merged(
        readiness_patch(true),
        json!({"status": {"podIP": address.ip()}}),
    );
    namespace.patch_pod_status(&name, running).await.unwrap();
    guard
}
