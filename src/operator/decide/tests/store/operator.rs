//! The operator: its real decisions, with a model of its calls to members.

use super::application::{PARTITIONS, Volume};
use super::model::{Fix, Guard, Model, name_of, ordinal_of};
use crate::api::conditions::{ConditionType::HandoffsSound, Reason};
use crate::cluster::config_maps::Error::Absent;
use crate::operator::decide::outcome::Outcome;
use crate::operator::decide::recovery::{self, Recovery};
use crate::operator::state::identity::RingIdentity;
use crate::operator::state::observation::StoredRing;
use crate::operator::state::published::PublishedRing;
use crate::plan::Progress;
use crate::ring::{Layout, Ring};
use std::collections::BTreeMap;
use std::sync::Arc;

impl Model {
    pub fn run_pass(&mut self) {
        if let Some(restored) = self.restored.take() {
            self.recover(restored);
        }
        if self.has_timer() {
            self.copy_unasked();
        }
        if self.lacks(Fix::WriteInTable) {
            self.forget_write_modes();
        }

        self.now += self.rng.i64(100..1000);
        let status = self.scenario.pass(self.now).status;
        self.store_published();

        let ring = self.stored.latest_ring();
        if status.reason(HandoffsSound) == Some(Reason::DataMayBeMissing) {
            for partition in ring.layout.partitions_at_risk() {
                self.audit.is_at_risk[partition as usize] = true;
            }
        }
        if !self.audit.has_lost_a_volume {
            self.check_holders();
        }
    }

    pub fn check_holders(&mut self) {
        let ring = self.stored.latest_ring();
        let volumes: Vec<&Volume> = self.members.iter().map(|it| &it.volume).collect();
        let row_volumes = |partition| row_volumes(&ring, &volumes, partition);
        self.audit.check_holders(&ring, row_volumes);
    }

    fn store_published(&mut self) {
        let published = &self.scenario.published;
        if self.stored.layouts.last() != published.layout.as_ref() {
            self.stored.layouts.extend(published.layout.clone());
        }
        if self.stored.endpoints.last() != published.endpoints.as_ref() {
            self.stored.endpoints.extend(published.endpoints.clone());
        }
    }

    /// Makes the spec's `write` take effect at once, as it would from the endpoints.
    fn forget_write_modes(&mut self) {
        let write = self.scenario.spec().routing.write;
        if let Some(layout) = &mut self.scenario.published.layout {
            let handoffs = Arc::make_mut(layout).handoffs.as_mut().unwrap();
            handoffs.writes.as_mut().unwrap().wanted = write;
        }
    }

    pub fn restart_operator(&mut self) {
        self.scenario.silent_guards.clear();
        self.scenario.progress = Progress {
            confirmed: Some(BTreeMap::new()),
            accepted_loss: self.scenario.progress.accepted_loss,
            ..Progress::default()
        };
    }

    /// The table is lost while no operator runs, and an old one is put back.
    pub fn restore_old_table(&mut self) {
        let old = self.stored.layouts[self.rng.usize(..self.stored.layouts.len())].clone();
        self.stored.layouts.push(old.clone());
        self.restored = Some(old);
        self.restart_operator();
    }

    /// A new operator finds no table, says so, and then finds the old one.
    fn recover(&mut self, restored: Arc<Layout>) {
        if self.lacks(Fix::NoGoingBack) {
            return self.scenario.published.layout = Some(restored);
        }
        let identity = RingIdentity {
            namespace: "shop".into(),
            name: "cache".into(),
            uid: "uid".into(),
        };
        let endpoints = self.scenario.published.endpoints.as_deref().cloned();
        self.scenario.published = PublishedRing::default();

        for layout in [Err(Absent("cache-ring".into())), Ok((*restored).clone())] {
            let stored = StoredRing {
                layout_map: layout.is_ok().then(|| identity.marked("cache-ring", None)),
                endpoints_map: Some(identity.marked("cache-endpoints", None)),
                layout,
                endpoints: endpoints.clone(),
                parts: Vec::new(),
            };
            let scenario = &mut self.scenario;
            let decision =
                recovery::decide(&identity, &scenario.ring, &mut scenario.published, stored);
            if let Recovery::Stop(why) = decision.unwrap() {
                scenario.report(&Outcome::Blocked(why), None, self.now);
            }
        }
    }

    /// Every call that the operator makes to one member.
    pub fn call_member(&mut self, ordinal: usize) {
        let name = name_of(ordinal);
        let ring = self.stored.latest_ring();
        let Some(endpoint) = ring
            .endpoints
            .member(&name)
            .filter(|_| self.restored.is_none())
        else {
            return;
        };
        let ip = endpoint.running_address().map(|address| address.ip());
        let guard = self.members[ordinal].guard.as_ref();
        let Some(guard) = guard.filter(|guard| Some(guard.ip) == ip) else {
            if endpoint.is_leaving() {
                let silent_guards = &mut self.scenario.silent_guards;
                silent_guards.insert(endpoint.instance.clone());
            }
            return;
        };

        let has_ring = guard.layout().version >= ring.version();
        if self.confirms(guard, &name, &ring) {
            let confirmed = self.scenario.progress.confirmed.as_mut().unwrap();
            confirmed.insert(name.clone(), ring.version());
        }
        if has_ring && !self.has_timer() && self.rng.bool() {
            let copied = self.copy_gains(ordinal, &ring);
            let progress = &mut self.scenario.progress;
            progress.copied.entry(name).or_default().extend(copied);
        }
    }

    fn confirms(&self, guard: &Guard, name: &str, ring: &Ring) -> bool {
        let layout = &ring.layout;
        let is_source = |partition| {
            let sources = layout.handoff(partition).map(|it| &it.sources[..]);
            let mut sources = sources.unwrap_or_default().iter();
            sources.any(|&source| layout.name_of(source) == name)
        };
        if self.lacks(Fix::TimerWaits) && !(0..PARTITIONS).any(is_source) {
            return true;
        }
        guard.layout().version >= ring.version() && guard.has_drained(name)
    }

    /// A person accepts the losses, and the partitions are checked again from then on. That takes a
    /// while, in which every sidecar hears of the loss, and the open requests end.
    pub fn accept_loss(&mut self) {
        let version = self.scenario.published.layout.as_ref().unwrap().version;
        let guards = self.members.iter().filter_map(|it| it.guard.as_ref());
        let callers = self.callers.iter().map(|caller| &caller.sidecar);
        let mut sidecars = guards.map(|guard| &guard.sidecar).chain(callers);
        let all_have_heard = sidecars.all(|sidecar| sidecar.ring.version() == version);
        if !all_have_heard || self.restored.is_some() || !self.audit.is_at_risk.contains(&true) {
            return;
        }

        for id in 0..self.writes.len() {
            self.time_out(id);
        }
        for read in &mut self.reads {
            read.machine = None;
        }
        self.scenario.progress.accepted_loss = version;
        self.audit.forget_partitions_at_risk();
    }

    /// Whether or not it is true, such a report must do no harm.
    pub fn report_failing_writes(&mut self, ordinal: usize) {
        let version = self.stored.latest_ring().version();
        let failing = &mut self.scenario.progress.failing;
        failing.insert(name_of(ordinal), version);
    }
}

/// The volumes of a partition's members. `volumes` is by ordinal.
pub fn row_volumes<'a>(ring: &Ring, volumes: &[&'a Volume], partition: usize) -> Vec<&'a Volume> {
    let row = ring.layout.table.row(partition).iter();
    row.map(|&member| volumes[ordinal_of(ring.layout.name_of(member))])
        .collect()
}
