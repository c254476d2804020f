//! What the tests share. Each test binary uses a part of it.
#![allow(dead_code, clippy::unwrap_used)]

pub mod client;
pub mod cluster;
pub mod fleet;
pub mod member;
pub mod process;
pub mod relay;
pub mod rig;
pub mod stored;
pub mod writers;

use serde_json::{Value, json};
use std::time::{Duration, Instant};

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

pub async fn pause(count: f64) {
    tokio::time::sleep(seconds(count)).await;
}

/// Waits for something that should take moments, on a machine that may be very busy.
pub async fn eventually(what: &str, holds: impl AsyncFnMut() -> bool) {
    within(90.0, what, holds).await;
}

pub async fn within(limit: f64, what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(
            began.elapsed() < seconds(limit),
            "gave up after {limit} s waiting until {what}"
        );
        pause((began.elapsed().as_secs_f64() / 10.0).clamp(0.02, 0.3)).await;
    }
}

/// A JSON merge patch.
pub fn merged(mut base: Value, patch: Value) -> Value {
    let (Value::Object(fields), Value::Object(changes)) = (&mut base, &patch) else {
        return patch;
    };
    for (name, change) in changes {
        let old = fields.remove(name).unwrap_or(json!({}));
        fields.extend((!change.is_null()).then(|| (name.clone(), merged(old, change.clone()))));
    }
    base
}

pub const ZONE: &str = "topology.kubernetes.io/zone";
pub const WEIGHT: &str = "ringway.dev/weight";

pub fn ring(spec: Value) -> Value {
    let base =
        json!({"selector": {"matchLabels": {"app": "cache"}}, "port": "http", "partitions": 256});
    json!({"apiVersion": "ringway.dev/v1alpha1", "kind": "Ring", "metadata": {"name": "cache"}, "spec": merged(base, spec)})
}

/// A running pod, as `kubectl get` prints it.
pub fn ready_pod(name: &str, zone: &str, address: std::net::SocketAddr) -> Value {
    json!({
        "apiVersion": "v1", "kind": "Pod",
        "metadata": {"name": name, "uid": name, "labels": {"app": "cache", ZONE: zone}},
        "spec": {"nodeName": format!("node-{name}"), "containers": [{"ports": [{"name": "http", "containerPort": address.port()}]}]},
        "status": {"podIP": address.ip(), "conditions": [{"type": "Ready", "status": "True"}]},
    })
}

/// The value of one series in a Prometheus exposition, or 0 if it is not there yet.
pub fn metric(exposition: &str, series: &str) -> f64 {
    exposition
        .lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
        .unwrap_or(0.0)
}
