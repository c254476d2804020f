//! Workloads whose controllers make and replace pods, for the seeded histories.

use crate::api::membership::StatefulSet;
use crate::api::pod::Pod;
use crate::ring::Naming;
use crate::ring::layout::{Owner, ZONE_LABEL};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Controller {
    StatefulSet,
    ReplicaSet,
    /// Unknown to Ringway, with random names.
    CloneSet,
    /// Unknown to Ringway, with new names that do not look it.
    Custom,
}

pub const CONTROLLERS: [Controller; 4] = [
    Controller::StatefulSet,
    Controller::ReplicaSet,
    Controller::CloneSet,
    Controller::Custom,
];

/// One workload. It is named after its zone.
pub struct Workload {
    pub controller: Controller,
    pub zone: String,
    pub replicas: usize,
    pub is_deleted: bool,
    /// Its nodes are dead, so its pods neither start nor finish terminating.
    pub is_unreachable: bool,
    pub pods: Vec<Pod>,
    pods_made: u16,
}

impl Workload {
    pub fn new(controller: Controller, zone: &str, replicas: usize) -> Self {
        Self {
            controller,
            zone: zone.to_owned(),
            replicas,
            is_deleted: false,
            is_unreachable: false,
            pods: Vec::new(),
            pods_made: 0,
        }
    }

    /// One round of the controller and the kubelet: at most one pod starts, and one stops.
    pub fn step(&mut self) {
        if !self.is_unreachable {
            let is_stateful = self.controller == Controller::StatefulSet;
            let has_stopped = |pod: &Pod| pod.terminating || (pod.finished && is_stateful);
            if let Some(index) = self.pods.iter().position(has_stopped) {
                self.pods.remove(index);
            }
            let mut starting = self.pods.iter_mut();
            if let Some(pod) = starting.find(|pod| pod.is_wanted() && !pod.ready) {
                pod.ready = true;
            }
        }

        let wanted = if self.is_deleted { 0 } else { self.replicas };
        if self.controller == Controller::StatefulSet {
            self.scale_by_ordinal(wanted);
        } else {
            self.scale_by_count(wanted);
        }
    }

    fn scale_by_ordinal(&mut self, wanted: usize) {
        let name = |ordinal| format!("{}-{ordinal}", self.zone);
        let names: Vec<String> = (0..wanted).map(name).collect();
        for pod in &mut self.pods {
            pod.terminating |= !names.contains(&pod.name);
        }
        for name in names {
            if !self.pods.iter().any(|pod| pod.name == name) {
                self.add_pod(name);
            }
        }
    }

    fn scale_by_count(&mut self, wanted: usize) {
        let running = self.pods.iter_mut().filter(|pod| pod.is_wanted());
        let mut count = 0;
        for pod in running.rev() {
            count += 1;
            pod.terminating = count > wanted;
        }
        for _ in count..wanted {
            self.add_pod(format!("{}-pod{}", self.zone, self.pods_made));
        }
    }

    fn add_pod(&mut self, name: String) {
        self.pods_made += 1;
        let mut labels = BTreeMap::from([(ZONE_LABEL.to_owned(), self.zone.clone())]);
        let naming = match self.controller {
            Controller::ReplicaSet | Controller::CloneSet => Naming::Random,
            Controller::StatefulSet | Controller::Custom => Naming::Other,
        };
        if self.controller == Controller::StatefulSet {
            labels.insert(
                "statefulset.kubernetes.io/pod-name".to_owned(),
                name.clone(),
            );
        }

        let [high, low] = self.pods_made.to_be_bytes();
        self.pods.push(Pod {
            name,
            instance: format!("{}{}", self.zone, self.pods_made),
            selected: true,
            ip: Some([10, self.zone.as_bytes()[0], high, low].into()),
            port: Some(80),
            domain: vec![Some(self.zone.clone())],
            owner: Some(Owner {
                kind: format!("{:?}", self.controller),
                name: self.zone.clone(),
            }),
            naming,
            labels,
            ..Pod::default()
        });
    }

    pub fn as_stateful_set(&self) -> Option<(String, StatefulSet)> {
        let set = StatefulSet {
            ordinals: 0..self.replicas as u32,
            pod_labels: [("app".to_owned(), "cache".to_owned())].into(),
            deleting: false,
        };
        let exists = self.controller == Controller::StatefulSet && !self.is_deleted;
        exists.then(|| (self.zone.clone(), set))
    }
}
