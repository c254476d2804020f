//! Three guarded stores, `a-0` to `a-2`, with an operator and one caller's sidecar.

use super::programs::{Guard, Program, run_pods};
use crate::handoff::timed_switch::Stores;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::manifests::{fast_ring, merged, stateful_set};
use crate::support::sidecar::Sidecar;
use crate::support::store_writers::{HeldBy, Writers};
use serde_json::{Value, json};
use tempfile::TempDir;

/// A `handoff.path` that no store serves. Copies begin, and cannot finish until it is changed.
pub const BLOCKED_PATH: &str = "/not-found";

pub struct Scenario {
    pub namespace: Namespace,
    pub kubelet: FakeKubelet,
    pub sidecar: Sidecar,
    pub volumes: TempDir,
    pub stores: Stores,
    _operator: Operator,
}

impl Scenario {
    /// `spec` is merged into a Ring with three replicas and `write: Quorum`.
    pub async fn start(program: Program, spec: Value) -> Self {
        Self::with_annotations(program, spec, json!({})).await
    }

    /// `annotations` go in the pods' template.
    pub async fn with_annotations(program: Program, spec: Value, annotations: Value) -> Self {
        let namespace = Namespace::new().await;
        let volumes = tempfile::tempdir().unwrap();
        let stores = Stores::default();
        let kubelet = run_pods(
            &namespace,
            volumes.path(),
            program,
            Guard::On,
            stores.clone(),
        );
        let operator = Operator::start(&namespace);

        let annotated = json!({"spec": {"template": {"metadata": {"annotations": annotations}}}});
        namespace
            .apply(merged(stateful_set("a", 3), annotated))
            .await;
        let base = json!({
            "partitions": 12,
            "replicas": 3,
            "rebalance": {"maxMoves": "100%"},
            "handoff": {"path": "/handoff"},
            "routing": {"key": [{"pathSegment": 2}], "write": "Quorum"},
        });
        namespace.apply(fast_ring(merged(base, spec))).await;
        namespace.wait_until_balanced(3).await;

        Self {
            sidecar: namespace.sidecar().await,
            namespace,
            kubelet,
            volumes,
            stores,
            _operator: operator,
        }
    }

    /// Returns once the writers have stored something to lose.
    pub async fn start_writers(&self) -> Writers {
        let writers = Writers::start(&[self.sidecar.address; 3]);
        writers.wait_for_enough_writes().await;
        writers
    }

    pub async fn unblock_copies(&self) {
        let unblocked = json!({"handoff": {"path": "/handoff"}});
        self.namespace.edit_spec(unblocked).await;
    }

    /// Waits until both the Ring and the caller's sidecar have this many members up.
    pub async fn wait_for_members_up(&self, count: usize) {
        self.namespace.wait_for_field("membersUp", count).await;
        self.sidecar
            .wait_for_status("the sidecar knows who is up", |status| {
                let members = status["members"].as_array().unwrap().iter();
                members.filter(|member| member["up"] == true).count() == count
            })
            .await;
    }

    /// Waits until no copy is open, and checks that each of the three stores has every write.
    pub async fn assert_all_replicas_get_everything(&self, writers: Writers) {
        let namespace = &self.namespace;
        namespace.wait_until_balanced(3).await;
        let lost = writers.find_lost(namespace, "cache", HeldBy::All).await;
        assert!(lost.is_empty(), "{lost:?}");
        namespace.wait_for_condition("HandoffsSound", "Sound").await;
    }
}
