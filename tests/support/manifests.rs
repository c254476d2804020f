//! Rings, pods and workloads as JSON, and patches for them.

use super::net::address::MEMBER_PORT;
use serde_json::{Value, json};
use std::net::SocketAddr;

pub const ZONE: &str = "topology.kubernetes.io/zone";
pub const WEIGHT: &str = "ringway.dev/weight";
pub const ZONES: [&str; 3] = ["a", "b", "c"];

/// Applies a JSON merge patch.
pub fn merged(mut base: Value, patch: Value) -> Value {
    let (Value::Object(fields), Value::Object(changes)) = (&mut base, &patch) else {
        return patch;
    };
    for (name, change) in changes {
        let old = fields.remove(name).unwrap_or(json!({}));
        if !change.is_null() {
            fields.insert(name.clone(), merged(old, change.clone()));
        }
    }
    base
}

/// The Ring `cache`, with `spec` merged into a small default.
pub fn ring(spec: Value) -> Value {
    let base = json!({
        "selector": {"matchLabels": {"app": "cache"}},
        "port": "http",
        "partitions": 256,
    });
    json!({
        "apiVersion": "ringway.dev/v1alpha1",
        "kind": "Ring",
        "metadata": {"name": "cache"},
        "spec": merged(base, spec),
    })
}

/// The Ring `cache`, with a rebalance interval of one second.
pub fn fast_ring(spec: Value) -> Value {
    ring(merged(json!({"rebalance": {"interval": "1s"}}), spec))
}

/// A running pod, as `kubectl get` prints it.
pub fn ready_pod(name: &str, zone: &str, address: SocketAddr) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "uid": name, "labels": {"app": "cache", ZONE: zone}},
        "spec": {
            "nodeName": format!("node-{name}"),
            "containers": [{"ports": [{"name": "http", "containerPort": address.port()}]}],
        },
        "status": {"podIP": address.ip(), "conditions": [{"type": "Ready", "status": "True"}]},
    })
}

/// Running pods `m-0`, `m-1` and so on, in each zone in turn. They are for planning, not traffic.
pub fn ready_pods(count: usize) -> Vec<Value> {
    let pod = |index: usize| {
        let address = SocketAddr::from(([10, 0, 0, index as u8], 80));
        ready_pod(&format!("m-{index}"), ZONES[index % 3], address)
    };
    (0..count).map(pod).collect()
}

/// A pod to create on an API server.
pub fn pod(name: &str, zone: &str) -> Value {
    let identity = json!({"kind": "Pod", "metadata": {"name": name}});
    merged(pod_template(zone), identity)
}

/// A StatefulSet that is named after its zone, and starts its pods together.
pub fn stateful_set(zone: &str, replicas: usize) -> Value {
    let parallel = json!({"spec": {"podManagementPolicy": "Parallel"}});
    merged(workload("StatefulSet", zone, replicas), parallel)
}

/// A Deployment that is named after its zone.
pub fn deployment(zone: &str, replicas: usize) -> Value {
    workload("Deployment", zone, replicas)
}

fn workload(kind: &str, zone: &str, replicas: usize) -> Value {
    json!({
        "kind": kind,
        "metadata": {"name": zone},
        "spec": {
            "replicas": replicas,
            "selector": {"matchLabels": {"app": "cache", ZONE: zone}},
            "template": pod_template(zone),
        },
    })
}

fn pod_template(zone: &str) -> Value {
    // The node is only a label. With a `nodeName`, a deleted pod would wait for a kubelet.
    json!({
        "metadata": {"labels": {"app": "cache", ZONE: zone, "kubernetes.io/hostname": "node"}},
        "spec": {
            "schedulerName": "none",
            "terminationGracePeriodSeconds": 0,
            "containers": [{
                "name": "app",
                "image": "none",
                "ports": [{"name": "http", "containerPort": MEMBER_PORT}],
            }],
        },
    })
}

/// A patch that sets a pod's weight label.
pub fn weight_patch(weight: &str) -> Value {
    json!({"metadata": {"labels": {WEIGHT: weight}}})
}

/// A patch that sets a pod's Ready condition.
pub fn readiness_patch(ready: bool) -> Value {
    let status = if ready { "True" } else { "False" };
    json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": status}]}})
}
