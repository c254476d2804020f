//! Stands in for the kubelet: runs each of a namespace's pods on a loopback address of its own, and
//! marks it Ready. A pod that is deleted stops at once.

use super::namespace::Namespace;
use crate::support::manifests::{merged, readiness_patch};
use crate::support::net::address::unused_address;
use crate::support::net::member::Member;
use crate::support::wait::sleep_secs;
use futures::StreamExt;
use kube::ResourceExt;
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use tokio::net::TcpStream;

const POLL_SECONDS: f64 = 0.02;

/// What a pod runs.
pub struct Containers {
    /// Dropping this stops them.
    pub handle: Box<dyn Send>,
    /// The pod is Ready once all of these take connections.
    pub readiness_probes: Vec<SocketAddr>,
}

#[derive(Default)]
struct State {
    /// The name of each pod, by UID.
    pods: BTreeMap<String, String>,
    /// By UID.
    running: BTreeMap<String, Box<dyn Send>>,
    held_names: BTreeSet<String>,
    /// How many more pods may start, if that is limited.
    starts_left: Option<usize>,
}

/// A pod whose containers have started, and that is not Ready yet.
struct StartedPod {
    uid: String,
    name: String,
    address: SocketAddr,
    readiness_probes: Vec<SocketAddr>,
}

pub struct FakeKubelet {
    namespace: Namespace,
    state: Arc<Mutex<State>>,
}

impl FakeKubelet {
    /// Runs a `Member` for each pod.
    pub fn start(namespace: &Namespace) -> Self {
        Self::with_containers(namespace, |name, address| Containers {
            handle: Box::new(Member::start(name, address)),
            readiness_probes: Vec::new(),
        })
    }

    /// Runs whatever `start_containers` starts, given a pod's name and address.
    pub fn with_containers(
        namespace: &Namespace,
        start_containers: impl Fn(&str, SocketAddr) -> Containers + Send + 'static,
    ) -> Self {
        let state = Arc::new(Mutex::new(State::default()));
        tokio::spawn(watch_pods(namespace.clone(), state.clone()));
        tokio::spawn(start_pods(
            namespace.clone(),
            state.clone(),
            start_containers,
        ));
        Self {
            namespace: namespace.clone(),
            state,
        }
    }

    /// New pods of this name stay Pending, until it is released.
    pub fn hold(&self, name: &str) {
        self.state
            .lock()
            .unwrap()
            .held_names
            .insert(name.to_owned());
    }

    pub fn release(&self, name: &str) {
        self.state.lock().unwrap().held_names.remove(name);
    }

    /// Starts this many more pods. The others stay Pending.
    pub fn allow_starts(&self, count: usize) {
        self.state.lock().unwrap().starts_left = Some(count);
    }

    /// The names of the pods whose containers run.
    pub fn running_pods(&self) -> BTreeSet<String> {
        let state = self.state.lock().unwrap();
        state
            .running
            .keys()
            .map(|uid| state.pods[uid].clone())
            .collect()
    }

    pub async fn set_ready(&self, name: &str, ready: bool) {
        let patch = readiness_patch(ready);
        self.namespace.patch_pod_status(name, patch).await.unwrap();
    }

    /// Deletes a StatefulSet's pod, and keeps its successor from starting.
    pub async fn take_down(&self, name: &str) {
        self.hold(name);
        self.namespace.delete("Pod", name).await;
    }
}

impl State {
    fn start_next(
        &mut self,
        start_containers: &impl Fn(&str, SocketAddr) -> Containers,
    ) -> Option<StartedPod> {
        let (uid, name) = self.pods.iter().find(|(uid, name)| {
            !self.running.contains_key(*uid) && !self.held_names.contains(*name)
        })?;
        if let Some(starts_left) = &mut self.starts_left {
            *starts_left = starts_left.checked_sub(1)?;
        }

        let address = unused_address();
        let containers = start_containers(name, address);
        self.running.insert(uid.clone(), containers.handle);
        Some(StartedPod {
            uid: uid.clone(),
            name: name.clone(),
            address,
            readiness_probes: containers.readiness_probes,
        })
    }
}

async fn watch_pods(namespace: Namespace, state: Arc<Mutex<State>>) {
    let events = watcher(namespace.api("Pod"), watcher::Config::default());
    let mut events = events.default_backoff().boxed();
    while let Some(event) = events.next().await {
        let mut state = state.lock().unwrap();
        match event {
            Ok(Event::Apply(pod) | Event::InitApply(pod)) => {
                state.pods.insert(pod.uid().unwrap(), pod.name_any());
            }
            Ok(Event::Delete(pod)) => {
                let uid = pod.uid().unwrap();
                state.pods.remove(&uid);
                state.running.remove(&uid);
            }
            _ => {}
        }
    }
}

/// Starts pods one at a time.
async fn start_pods(
    namespace: Namespace,
    state: Arc<Mutex<State>>,
    start_containers: impl Fn(&str, SocketAddr) -> Containers,
) {
    loop {
        let started = state.lock().unwrap().start_next(&start_containers);
        let Some(pod) = started else {
            sleep_secs(POLL_SECONDS).await;
            continue;
        };

        let is_running = || state.lock().unwrap().running.contains_key(&pod.uid);
        for probe in &pod.readiness_probes {
            while is_running() && TcpStream::connect(probe).await.is_err() {
                sleep_secs(POLL_SECONDS).await;
            }
        }

        // The UID makes this fail if the pod has been replaced meanwhile.
        let ip = pod.address.ip();
        let addressed = json!({
            "metadata": {"uid": pod.uid},
            "status": {"podIP": ip, "podIPs": [{"ip": ip}]},
        });
        let patch = merged(readiness_patch(true), addressed);
        let _ = namespace.patch_pod_status(&pod.name, patch).await;
    }
}
