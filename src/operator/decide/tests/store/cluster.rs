//! Kubernetes and its users: a StatefulSet's pods, their crashes, and edits of the Ring.

use super::application::Volume;
use super::model::{Answer, Faults, Guard, MAX_PODS, Model, name_of};
use super::sidecar::Sidecar;
use crate::api::pod::Pod;
use crate::operator::decide::tests::scenario;
use crate::replication::departure::{self, Departure};
use crate::ring::routing::Write;

impl Model {
    pub fn size(&self) -> usize {
        self.scenario.stateful_sets["cache"].ordinals.len()
    }

    pub fn set_size(&mut self, size: usize) {
        let set = self.scenario.stateful_sets.get_mut("cache").unwrap();
        set.ordinals = 0..size as u32;
    }

    pub fn pod(&mut self, ordinal: usize) -> Option<&mut Pod> {
        let name = name_of(ordinal);
        self.scenario.pods.iter_mut().find(|pod| pod.name == name)
    }

    pub fn create_pod(&mut self, ordinal: usize) {
        self.pods_made += 1;
        let [high, low] = self.pods_made.to_be_bytes();
        let instance = self.pods_made.to_string();
        let must_refill = self.members[ordinal].has_lost_a_volume;
        self.scenario.pods.push(Pod {
            refill: must_refill.then(|| instance.clone()),
            instance,
            ip: Some([10, 0, high, low].into()),
            ready: false,
            domain: Vec::new(),
            ..scenario::pod(ordinal as u8)
        });
    }

    /// One step of the StatefulSet's controller or the kubelet, for one pod.
    pub fn reconcile_pod(&mut self, ordinal: usize) {
        let is_wanted = ordinal < self.size();
        let is_running = self.members[ordinal].guard.is_some();
        match self.pod(ordinal) {
            None if is_wanted => self.create_pod(ordinal),
            None => {}
            Some(pod) if pod.terminating => self.delete_once_let_go(ordinal),
            Some(pod) if !is_wanted => pod.terminating = true,
            Some(pod) if is_running => pod.ready = true,
            Some(pod) => {
                pod.restarts += 1;
                self.start_guard(ordinal);
            }
        }
    }

    pub fn start_guard(&mut self, ordinal: usize) {
        self.members[ordinal].guard = Some(Guard {
            ip: self.pod(ordinal).unwrap().ip.unwrap(),
            sidecar: Sidecar::start(&self.stored),
            open: Vec::new(),
        });
    }

    fn delete_once_let_go(&mut self, ordinal: usize) {
        if self.has_been_let_go(ordinal) {
            self.delete_pod(ordinal);
        }
    }

    fn has_been_let_go(&self, ordinal: usize) -> bool {
        let Some(guard) = &self.members[ordinal].guard else {
            return true;
        };
        let name = name_of(ordinal);
        let lets_go = match departure::decide(&guard.sidecar.ring, &name) {
            Departure::Go(_) => true,
            // The wait runs out now and then.
            Departure::GoAfter(..) => self.faults > Faults::None && self.now % 10 == 0,
            Departure::HandingOver => false,
        };
        let hook_has_ended = lets_go && guard.has_drained(&name);

        // A request that finds it gone has met a fault.
        let open_writes = self.writes.iter().filter(|write| write.awaited.is_some());
        let callers_rings = self.callers.iter().map(|caller| &caller.sidecar.ring);
        let mut rings_in_use = open_writes.map(|write| &write.ring).chain(callers_rings);
        let may_be_called = rings_in_use.any(|ring| ring.layout.member(&name).is_some())
            || self.calls.iter().any(|call| call.ip == guard.ip)
            || !guard.open.is_empty();
        hook_has_ended && (self.faults > Faults::None || !may_be_called)
    }

    pub fn delete_pod(&mut self, ordinal: usize) {
        self.stop(ordinal);
        let name = name_of(ordinal);
        self.scenario.pods.retain(|pod| pod.name != name);
    }

    fn stop(&mut self, ordinal: usize) {
        let guard = self.members[ordinal].guard.take();
        for call in guard.into_iter().flat_map(|guard| guard.open) {
            self.answers.push((call.id, Answer::ConnectionBroke));
        }
    }

    /// Kubernetes may show nothing but a restart. A timer cannot allow for a crash that it does not
    /// show at all, so with `handoff.after` it always does.
    pub fn crash(&mut self, ordinal: usize) {
        self.stop(ordinal);
        let is_noticed = self.has_timer() || self.rng.bool();
        match self.pod(ordinal) {
            Some(pod) if pod.terminating => pod.finished = true,
            Some(pod) if is_noticed => pod.ready = false,
            _ => {}
        }
    }

    pub fn fail_readiness(&mut self, ordinal: usize) {
        if let Some(pod) = self.pod(ordinal) {
            pod.ready = false;
        }
    }

    pub fn lose_volume(&mut self, ordinal: usize) {
        if self.has_timer() {
            return;
        }
        self.delete_pod(ordinal);
        self.members[ordinal].volume = Volume::default();
        self.members[ordinal].has_lost_a_volume = true;
        self.audit.has_lost_a_volume = true;
    }

    pub fn scale(&mut self) {
        // A terminating pod that is wanted again restarts, and is down meanwhile.
        let is_any_terminating = self.scenario.pods.iter().any(|pod| pod.terminating);
        let max_size = if is_any_terminating && self.faults == Faults::None {
            self.size()
        } else {
            MAX_PODS
        };
        let size = self.rng.usize(1..=max_size);
        self.set_size(size);
    }

    /// The first pod keeps some weight, so that there is always a member to move to.
    pub fn reweigh(&mut self, ordinal: usize) {
        let weight = self.rng.u8(u8::from(ordinal == 0)..4);
        if let Some(pod) = self.pod(ordinal) {
            pod.weight = Some(weight.to_string());
        }
    }

    pub fn change_replicas(&mut self) {
        self.scenario.spec().replicas = self.rng.usize(1..=4);
    }

    pub fn change_write(&mut self) {
        let modes = [Write::Primary, Write::Quorum, Write::Quorum, Write::All];
        let write = modes[self.rng.usize(..modes.len())];
        let may_catch_up = write != Write::Primary && !self.has_timer();
        let spec = self.scenario.spec();
        spec.routing.write = write;
        spec.handoff.as_mut().unwrap().catch_up = may_catch_up && self.rng.bool();
    }

    pub fn has_timer(&self) -> bool {
        !self.scenario.ring.spec.as_ref().unwrap().has_handoff_path()
    }
}
