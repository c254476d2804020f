//! Waits for a change to reach the operator, and then the sidecars.

use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::net::client;
use crate::support::wait::eventually;
use serde_json::Value;
use std::net::{IpAddr, SocketAddr};

const ADMIN_PORT: u16 = 7701;

/// Waits until the pod that has replaced a deleted one of its name is up in a Ring.
pub async fn wait_until_replacement_is_published(namespace: &Namespace, pod: &str) {
    eventually(&format!("the new {pod} is published"), async || {
        let pods = namespace.list("Pod").await;
        let named = pods.iter().find(|found| found["metadata"]["name"] == pod);
        let Some(ip) = named.and_then(ready_ip) else {
            return false;
        };
        namespace.list("Ring").await.iter().any(|ring| {
            let published = published_ring(namespace, ring["metadata"]["name"].as_str().unwrap());
            live_members(&published).contains(&(pod, ip))
        })
    })
    .await;
}

/// Waits until the injected sidecar of each Ready pod has the ring that is published. One that
/// started before the Ring's Role was made is backing off, so this may outlast the Ring's `Ready`.
pub async fn wait_until_sidecars_are_current(namespace: &Namespace) {
    eventually("every sidecar has the published ring", async || {
        // Listed each time, because a scale-down may remove a pod that was Ready a moment ago.
        for pod in namespace.list("Pod").await {
            if let Some(ring) = pod["metadata"]["labels"]["ringway.dev/inject"].as_str()
                && let Some(ip) = ready_ip(&pod)
                && !is_sidecar_current(namespace, ip, ring).await
            {
                return false;
            }
        }
        true
    })
    .await;
}

async fn is_sidecar_current(namespace: &Namespace, ip: IpAddr, ring: &str) -> bool {
    let response = client::get(SocketAddr::new(ip, ADMIN_PORT), "/v1/status").await;
    if response.status != 200 {
        return false;
    }
    let in_use = response.json();
    let published = published_ring(namespace, ring);
    in_use["version"] == published["version"] && live_members(&in_use) == live_members(&published)
}

fn ready_ip(pod: &Value) -> Option<IpAddr> {
    let ip = pod["status"]["podIP"].as_str()?;
    let is_ready = condition(&pod["status"], "Ready")["status"] == "True";
    let is_terminating = pod["metadata"]["deletionTimestamp"].is_string();
    (is_ready && !is_terminating).then(|| ip.parse().unwrap())
}

fn published_ring(namespace: &Namespace, name: &str) -> Value {
    namespace.run_json(&format!("ringway show ring/{name}"))
}

fn live_members(ring: &Value) -> Vec<(&str, IpAddr)> {
    let members = ring["members"].as_array().unwrap().iter();
    members
        .filter(|member| member["up"] == true)
        .map(|member| {
            let address: SocketAddr = member["address"].as_str().unwrap().parse().unwrap();
            (member["name"].as_str().unwrap(), address.ip())
        })
        .collect()
}
