//! Pods that are no members, and that no kubelet runs. They tell the operator where sidecars are.

use super::namespace::Namespace;
use crate::support::manifests::{merged, pod};
use serde_json::{Value, json};
use std::net::SocketAddr;

/// A pod of the Ring `cache`, whose sidecar has this admin port.
pub fn caller_pod(name: &str, admin: SocketAddr) -> Value {
    let labels = json!({"app": "caller", "ringway.dev/inject": "cache"});
    let mut caller = merged(pod(name, "a"), json!({"metadata": {"labels": labels}}));
    let port = json!({"name": "ringway-admin", "containerPort": admin.port()});
    caller["spec"]["containers"][0]["ports"] = json!([port]);
    caller
}

impl Namespace {
    /// Creates a running pod whose sidecar's admin port is at `admin`.
    pub async fn add_caller(&self, name: &str, admin: SocketAddr) {
        self.add_pod(caller_pod(name, admin), admin, "Running")
            .await;
    }

    pub async fn add_pod(&self, pod: Value, address: SocketAddr, phase: &str) {
        let stored = self.apply(pod).await;
        let name = stored["metadata"]["name"].as_str().unwrap();
        let ip = address.ip();
        let status = json!({"phase": phase, "podIP": ip, "podIPs": [{"ip": ip}]});
        let patch = json!({"status": status});
        self.patch_pod_status(name, patch).await.unwrap();
    }
}
