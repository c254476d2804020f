//! A real proxy on a ring file, with members on loopback. It needs no cluster.

use super::manifests::{ZONES, merged, readiness_patch, ready_pod, weight_patch};
use super::net::address::unused_address;
use super::net::member::Member;
use super::net::member_state::Behavior;
use super::ring_file::RingFile;
use super::sidecar::Sidecar;
use serde_json::{Value, json};

pub struct LocalRing {
    pub file: RingFile,
    pub members: Vec<Member>,
    pub proxy: Sidecar,
}

impl LocalRing {
    /// Starts members `m-0`, `m-1` and so on, in each zone in turn, and a proxy with `flags`.
    pub async fn start(member_count: usize, spec: Value, flags: &[&str]) -> Self {
        let mut members = Vec::new();
        let mut pods = Vec::new();
        for index in 0..member_count {
            let member = Member::start(&format!("m-{index}"), unused_address());
            pods.push(ready_pod(&member.name, ZONES[index % 3], member.address));
            members.push(member);
        }
        let file = RingFile::new(spec, pods);
        let proxy = file.sidecar(flags).await;
        Self {
            file,
            members,
            proxy,
        }
    }

    pub async fn with_members(member_count: usize) -> Self {
        Self::start(member_count, json!({}), &[]).await
    }

    pub async fn with_routing(member_count: usize, routing: Value) -> Self {
        Self::start(member_count, json!({"routing": routing}), &[]).await
    }

    /// A key's members, primary first.
    pub fn replicas_of(&self, key: &str) -> Vec<Member> {
        let member_named = |name: &String| {
            let found = self.members.iter().find(|member| member.name == *name);
            found.unwrap().clone()
        };
        self.file
            .replicas_of(key)
            .iter()
            .map(member_named)
            .collect()
    }

    pub fn primary(&self, key: &str) -> Member {
        self.replicas_of(key).remove(0)
    }

    pub fn set_all(&self, behavior: Behavior) {
        for member in &self.members {
            member.set(behavior);
        }
    }

    /// How many requests each member has read.
    pub fn request_counts(&self) -> Vec<usize> {
        self.members.iter().map(Member::request_count).collect()
    }

    pub fn total_requests(&self) -> usize {
        self.request_counts().iter().sum()
    }

    /// Changes a pod, and waits until the proxy knows.
    pub async fn edit_pod(&mut self, name: &str, patch: Value) {
        self.file.edit_pod(name, patch);
        self.publish().await;
    }

    pub async fn set_weight(&mut self, name: &str, weight: &str) {
        self.edit_pod(name, weight_patch(weight)).await;
    }

    pub async fn mark_down(&mut self, name: &str) {
        self.edit_pod(name, json!({"status": {"conditions": []}}))
            .await;
    }

    pub async fn mark_up(&mut self, name: &str) {
        self.edit_pod(name, readiness_patch(true)).await;
    }

    /// Changes `routing.timeout`, so that a short one applies only to the requests that test it.
    pub async fn set_timeout(&mut self, timeout: &str) {
        self.edit_routing(json!({"timeout": timeout})).await;
    }

    pub async fn edit_routing(&mut self, patch: Value) {
        self.file.spec = merged(self.file.spec.take(), json!({"routing": patch}));
        self.publish().await;
    }

    async fn publish(&self) {
        self.file.plan(&[]);
        self.file.wait_until_loaded_by(&self.proxy).await;
    }
}
