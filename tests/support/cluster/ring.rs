//! Edits and observes a namespace's Ring `cache`: its spec, its status and its ConfigMaps.

use super::namespace::Namespace;
use crate::support::manifests::weight_patch;
use crate::support::stored_table::{Block, ENDPOINTS_BLOCK, StoredTable};
use crate::support::wait::{eventually, eventually_some};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use serde_json::{Value, json};

impl Namespace {
    pub async fn edit_spec(&self, patch: Value) {
        self.patch("Ring", "cache", json!({"spec": patch})).await;
    }

    pub async fn set_weight(&self, pod: &str, weight: &str) {
        self.patch("Pod", pod, weight_patch(weight)).await;
    }

    /// The Ring's status, or null until the operator has seen the current spec.
    pub async fn status(&self) -> Value {
        let mut ring = self.get("Ring", "cache").await;
        if ring["status"]["observedGeneration"] == ring["metadata"]["generation"] {
            ring["status"].take()
        } else {
            Value::Null
        }
    }

    pub async fn wait_for_status(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        eventually(what, async || holds(&self.status().await)).await;
    }

    pub async fn wait_for_field(&self, field: &str, value: usize) {
        let what = format!("{field} is {value}");
        self.wait_for_status(&what, |status| status[field] == value)
            .await;
    }

    /// Waits for a condition to have a reason, and returns its message.
    pub async fn wait_for_condition(&self, kind: &str, reason: &str) -> String {
        eventually_some(&format!("{kind} is {reason}"), async || {
            let found = condition(&self.status().await, kind);
            let message = found["message"].as_str()?;
            (found["reason"] == reason).then(|| message.to_owned())
        })
        .await
    }

    /// Waits until the ring is balanced on this many members, all up.
    pub async fn wait_until_balanced(&self, members: usize) {
        let what = format!("the ring is balanced on {members} members");
        self.wait_for_status(&what, |status| {
            status["members"] == members
                && status["membersUp"] == members
                && condition(status, "Balanced")["status"] == "True"
        })
        .await;
    }

    /// One value of a ConfigMap's `binaryData`.
    pub async fn stored_bytes(&self, config_map: &str, key: &str) -> Option<Vec<u8>> {
        let api = Api::<ConfigMap>::default_namespaced(self.client.clone());
        let found = api.get_opt(config_map).await.unwrap()?;
        Some(found.binary_data?.remove(key)?.0)
    }

    pub async fn table(&self) -> StoredTable {
        let bytes = self.stored_bytes("cache-ring", "ring").await.unwrap();
        StoredTable::read(&bytes).unwrap()
    }

    /// The stored endpoints' JSON.
    pub async fn endpoints(&self) -> Value {
        let bytes = self.stored_bytes("cache-endpoints", "endpoints").await;
        Block::read(&bytes.unwrap(), ENDPOINTS_BLOCK)
            .unwrap()
            .header
    }

    /// When a member's `removeAfter` clock started, in milliseconds, as the endpoints record it.
    pub async fn down_since(&self, member: &str) -> i64 {
        let endpoints = self.endpoints().await;
        let members = endpoints["members"].as_array().unwrap();
        let endpoint = members.iter().find(|endpoint| endpoint["name"] == member);
        endpoint.unwrap()["downSince"].as_i64().unwrap()
    }
}

/// One of a status's conditions, or null.
pub fn condition(status: &Value, kind: &str) -> Value {
    let mut conditions = status["conditions"].as_array().into_iter().flatten();
    let found = conditions.find(|condition| condition["type"] == kind);
    found.cloned().unwrap_or_default()
}
