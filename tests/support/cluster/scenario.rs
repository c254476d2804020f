//! The state that most of the operator's tests start from.

use super::kubelet::FakeKubelet;
use super::namespace::Namespace;
use super::operator::Operator;
use crate::support::manifests::{ZONES, fast_ring, stateful_set};
use serde_json::Value;

/// A new namespace with a kubelet, an operator, and the ring that `create_ring` makes.
pub async fn three_zones(pods_per_zone: usize, spec: Value) -> (Namespace, FakeKubelet, Operator) {
    let namespace = Namespace::new().await;
    let kubelet = FakeKubelet::start(&namespace);
    let operator = Operator::start(&namespace);
    create_ring(&namespace, pods_per_zone, spec).await;
    (namespace, kubelet, operator)
}

/// Creates StatefulSets `a`, `b` and `c`, one a zone, and a Ring, and waits until it is balanced.
pub async fn create_ring(namespace: &Namespace, pods_per_zone: usize, spec: Value) {
    for zone in ZONES {
        namespace.apply(stateful_set(zone, pods_per_zone)).await;
    }
    namespace.apply(fast_ring(spec)).await;
    namespace.wait_until_balanced(3 * pods_per_zone).await;
}
