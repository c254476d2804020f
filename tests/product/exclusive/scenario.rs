//! Three guarded pods, `a`, `b` and `c`, with an operator and one caller's sidecar.

use super::pods::{Pod, Term};
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::manifests::{fast_ring, merged};
use crate::support::net::client::Response;
use crate::support::sidecar::Sidecar;
use crate::support::stored_table::{Block, OWNERS_BLOCK};
use crate::support::wait::{eventually, eventually_some};
use k8s_openapi::ByteString;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

pub const PARTITIONS: usize = 12;
pub const LEASE_SECONDS: u64 = 4;

pub struct Scenario {
    pub namespace: Namespace,
    pub operator: Operator,
    pub sidecar: Sidecar,
    pub pods: [Pod; 3],
}

impl Scenario {
    /// Returns once each partition is with its primary. `spec` is merged into the Ring's.
    pub async fn start(spec: Value) -> Self {
        let namespace = Namespace::new().await;
        store_record_with_no_owners(&namespace).await;
        let exclusive = json!({"exclusive": {"lease": format!("{LEASE_SECONDS}s")}});
        let scenario = Self::in_namespace(namespace, merged(exclusive, spec)).await;
        scenario.wait_until_owners_are_primaries().await;
        scenario
    }

    pub async fn in_namespace(namespace: Namespace, spec: Value) -> Self {
        let operator = Operator::start(&namespace);
        let start = |name| Pod::start(&namespace, name);
        let pods = tokio::join!(start("a"), start("b"), start("c"));
        namespace.apply(ring(spec)).await;
        namespace.wait_until_balanced(3).await;
        Self {
            sidecar: namespace.sidecar().await,
            pods: pods.into(),
            namespace,
            operator,
        }
    }

    pub async fn wait_until_owners_are_primaries(&self) {
        let namespace = &self.namespace;
        let is_settled = |it: &Value| it["owners"]["offPrimary"] == 0;
        namespace
            .wait_for_status("each partition is with its primary", is_settled)
            .await;
        namespace.wait_for_condition("Exclusive", "InForce").await;
    }

    /// A key that a pod owns, and its term, once the pod's guard knows of that.
    pub async fn key_on(&self, pod: &Pod) -> (String, Term) {
        let keys: Vec<String> = (0..100).map(|number| format!("key-{number}")).collect();
        eventually_some("the pod owns a key", async || {
            let lookups = self.namespace.lookup("cache", &keys);
            let found = lookups.iter().find(|it| it["owner"] == pod.name)?;
            let term = (found["partition"].as_u64()?, found["epoch"].as_u64()?);
            let key = found["key"].as_str()?.to_owned();
            pod.terms().await.contains(&term).then_some((key, term))
        })
        .await
    }

    /// The record's JSON, as `docs/format.md` describes it.
    pub async fn record(&self) -> Value {
        let bytes = self.namespace.stored_bytes("cache-owners", "owners").await;
        let bytes = bytes.unwrap();
        Block::read_format(&bytes, OWNERS_BLOCK, 2).unwrap().header
    }

    /// Waits until a pod has renewed its lease so often that a whole lease has passed.
    pub async fn wait_for_a_lease_to_pass(&self, pod: &Pod) {
        let reads = async || pod.sidecar.metric("lease_reads_total").await;
        let goal = reads().await + 5.0;
        eventually("the guard has renewed its lease", async || {
            reads().await >= goal
        })
        .await;
    }
}

pub fn ring(spec: Value) -> Value {
    let base = json!({
        "partitions": PARTITIONS,
        "replicas": 2,
        "rebalance": {"maxMoves": "100%"},
        "routing": {"timeout": "60s"},
    });
    fast_ring(merged(base, spec))
}

/// The `Ringway-Epoch` that the application got.
#[track_caller]
pub fn epoch_of(response: &Response) -> u64 {
    let epoch = &response.json()["headers"]["ringway-epoch"];
    epoch.as_str().unwrap().parse().unwrap()
}

/// Leaves a record as an earlier leader would, which saves each test the first minute's wait.
async fn store_record_with_no_owners(namespace: &Namespace) {
    let labelled = json!({"name": "cache-owners", "labels": {"ringway.dev/ring": "cache"}});
    let created = namespace.apply(json!({"kind": "ConfigMap", "metadata": labelled}));
    let uid = created.await["metadata"]["uid"].take();

    let mut gaps = [1; PARTITIONS];
    gaps[0] = 0;
    let header = json!({
        "uid": uid,
        "revision": 1,
        "lease": LEASE_SECONDS * 1000,
        "longestLease": LEASE_SECONDS * 1000,
        "lastEpoch": 0,
        "promise": "Starting",
        "partitions": [{"state": "Free", "since": 0, "partitions": gaps}],
    });
    let bytes = Block { header, body: &[] }.to_format(OWNERS_BLOCK, 2);
    let mark = format!("{}/1/0", uid.as_str().unwrap());
    let patch = Patch::Merge(json!({
        "metadata": {"annotations": {"ringway.dev/written": mark}},
        "binaryData": {"owners": ByteString(bytes)},
    }));
    let as_operator = PatchParams {
        field_manager: Some("ringway".to_owned()),
        ..PatchParams::default()
    };
    let api = namespace.api("ConfigMap");
    api.patch("cache-owners", &as_operator, &patch)
        .await
        .unwrap();
}
