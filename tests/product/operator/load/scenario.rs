//! A ring of six members with one replica, and counts for it.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::merged;
use crate::support::net::admin_port::{AdminPort, Reply};
use serde_json::{Value, json};

pub const MEMBERS: usize = 6;
pub const PARTITIONS: usize = 256;
/// Requests a second to an ordinary partition. It is so many that one sweep shows an imbalance.
pub const RATE: f64 = 500.0;
pub const NO_REQUESTS: [f64; PARTITIONS] = [0.0; PARTITIONS];

pub struct Scenario {
    pub namespace: Namespace,
    pub kubelet: FakeKubelet,
    pub operator: Operator,
    pub ring_id: String,
}

impl Scenario {
    /// The Ring has `load: {}`, unless `spec` says otherwise.
    pub async fn start(spec: Value) -> Self {
        let spec = merged(json!({"replicas": 1, "load": {}}), spec);
        let (namespace, kubelet, operator) = three_zones(MEMBERS / 3, spec).await;
        kubelet.allow_starts(0);
        Self {
            ring_id: namespace.status().await["id"].as_str().unwrap().to_owned(),
            namespace,
            kubelet,
            operator,
        }
    }

    pub async fn add_sidecar(&self, pod: &str, reply: Reply) -> AdminPort {
        let port = AdminPort::start(reply).await;
        self.namespace.add_caller(pod, port.address).await;
        port
    }

    pub fn reads(&self, rates: &[f64]) -> Reply {
        Reply::rates(&self.ring_id, rates, &vec![0.0; rates.len()])
    }

    pub fn even_reads(&self) -> Reply {
        self.reads(&[RATE; PARTITIONS])
    }

    /// The partitions that `a-0` has now get twice the reads of the others.
    pub async fn skewed_reads(&self) -> Reply {
        let rate = |row: &Vec<String>| if row[0] == "a-0" { 2.0 * RATE } else { RATE };
        let rows = self.namespace.table().await.rows;
        self.reads(&rows.iter().map(rate).collect::<Vec<_>>())
    }

    pub async fn wait_until_level(&self) {
        let is_level = |status: &Value| {
            condition(status, "LoadLevel")["reason"] == "WithinTolerance"
                && condition(status, "Balanced")["status"] == "True"
        };
        let namespace = &self.namespace;
        namespace
            .wait_for_status("the load is level", is_level)
            .await;
    }

    /// The count of dropped answers with this cause.
    pub async fn dropped(&self, cause: &str) -> f64 {
        let label = format!(",cause=\"{cause}\"");
        self.operator
            .labelled_ring_metric("load_answers_dropped_total", &label)
            .await
    }
}
