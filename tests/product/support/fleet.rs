//! Runs a namespace's pods where there is no kubelet: each gets a member on a new loopback address, and turns Ready.

use super::cluster::Space;
use super::member::{Member, PORT, fresh_address};
use super::{ZONE, merged, pause};
use futures::StreamExt;
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use kube::runtime::{WatchStreamExt, watcher};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

/// Starts whatever a pod of that name runs, at that address. Dropping the result stops it.
pub type Launcher = Box<dyn Fn(&str, SocketAddr) -> Box<dyn Send> + Send>;

#[derive(Default)]
struct State {
    pods: BTreeMap<String, String>,
    /// By UID.
    running: BTreeMap<String, Box<dyn Send>>,
    held: BTreeSet<String>,
}

pub struct Fleet {
    space: Space,
    state: Arc<Mutex<State>>,
}

impl Fleet {
    pub fn start(space: &Space) -> Self {
        Self::of(
            space,
            0.0,
            Box::new(|name, address| Box::new(Member::start(name, address))),
        )
    }

    /// Pods turn Ready one at a time, each `startup` seconds after the last.
    pub fn of(space: &Space, startup: f64, launch: Launcher) -> Self {
        let state = Arc::new(Mutex::new(State::default()));
        let (seen, mut events) = (
            state.clone(),
            watcher(space.api("Pod"), watcher::Config::default())
                .default_backoff()
                .boxed(),
        );
        tokio::spawn(async move {
            while let Some(event) = events.next().await {
                let mut state = seen.lock().unwrap();
                match event {
                    Ok(watcher::Event::Apply(pod) | watcher::Event::InitApply(pod)) => {
                        _ = state.pods.insert(pod.uid().unwrap(), pod.name_any())
                    }
                    Ok(watcher::Event::Delete(pod)) => {
                        state.pods.remove(&pod.uid().unwrap());
                        state.running.remove(&pod.uid().unwrap());
                    }
                    _ => {}
                }
            }
        });
        let (work, api) = (state.clone(), space.api("Pod"));
        tokio::spawn(async move {
            loop {
                let started = {
                    let mut state = work.lock().unwrap();
                    let due = state.pods.iter().find(|(uid, name)| {
                        !state.running.contains_key(*uid) && !state.held.contains(*name)
                    });
                    due.map(|(uid, name)| (uid.clone(), name.clone(), fresh_address()))
                        .inspect(|(uid, name, address)| {
                            state.running.insert(uid.clone(), launch(name, *address));
                        })
                };
                let Some((uid, name, address)) = started else {
                    pause(0.02).await;
                    continue;
                };
                pause(startup).await;
                let status = merged(
                    readiness(true),
                    json!({"metadata": {"uid": uid}, "status": {"podIP": address.ip(), "podIPs": [{"ip": address.ip()}]}}),
                );
                let _ = api
                    .patch_status(&name, &PatchParams::default(), &Patch::Merge(status))
                    .await;
            }
        });
        Self {
            space: space.clone(),
            state,
        }
    }

    /// New pods of this name stay Pending, until it is released.
    pub fn hold(&self, name: &str) {
        self.state.lock().unwrap().held.insert(name.to_owned());
    }

    pub fn release(&self, name: &str) {
        self.state.lock().unwrap().held.remove(name);
    }

    pub async fn set_ready(&self, name: &str, ready: bool) {
        self.space
            .api("Pod")
            .patch_status(
                name,
                &PatchParams::default(),
                &Patch::Merge(readiness(ready)),
            )
            .await
            .unwrap();
    }

    /// Deletes a StatefulSet's pod, and keeps its successor from starting.
    pub async fn take_down(&self, name: &str) {
        self.hold(name);
        self.space.delete("Pod", name).await;
    }
}

pub fn readiness(ready: bool) -> Value {
    json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": if ready { "True" } else { "False" }}]}})
}

fn template(labels: Value) -> Value {
    let container =
        json!({"name": "app", "image": "none", "ports": [{"name": "http", "containerPort": PORT}]});
    // With a node's name, a deleted pod would wait for a kubelet.
    let labels = merged(labels, json!({"kubernetes.io/hostname": "node"}));
    json!({"metadata": {"labels": labels}, "spec": {"schedulerName": "none", "terminationGracePeriodSeconds": 0, "containers": [container]}})
}

/// A StatefulSet or a Deployment named after its zone.
pub fn workload(kind: &str, zone: &str, replicas: usize) -> Value {
    let labels = json!({"app": "cache", ZONE: zone});
    let spec = json!({"replicas": replicas, "selector": {"matchLabels": labels}, "template": template(labels.clone())});
    let parallel = if kind == "StatefulSet" {
        json!({"podManagementPolicy": "Parallel"})
    } else {
        json!({})
    };
    json!({"kind": kind, "metadata": {"name": zone}, "spec": merged(spec, parallel)})
}

pub fn pod(name: &str, zone: &str) -> Value {
    merged(
        template(json!({"app": "cache", ZONE: zone})),
        json!({"kind": "Pod", "metadata": {"name": name}}),
    )
}
