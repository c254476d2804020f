//! A Ring and its pods in memory, and the decisions of a pass over them.

use crate::api::membership::{ClusterState, StatefulSet};
use crate::api::spec::Handoff;
use crate::api::spec::amount::CountOrPercent;
use crate::api::status::RingStatus;
use crate::api::{RingSpec, pod::Pod, selector::Selector, spec::amount::Port};
use crate::operator::decide::first_table::Joins;
use crate::operator::decide::outcome::{Outcome, Publication};
use crate::operator::decide::{disruption, endpoints, spec, status, table};
use crate::operator::load::reading::Reading;
use crate::operator::load::summary::LoadSummary;
use crate::operator::state::fault::Fault;
use crate::operator::state::observation::Observation;
use crate::operator::state::published::PublishedRing;
use crate::operator::state::ring::ObservedRing;
use crate::plan::{Amount, Progress};
use crate::ring::layout::{Owner, ZONE_LABEL};
use crate::ring::routing::{Failover, Write};
use crate::ring::{Endpoint, Layout, Millis};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub const SECOND: Millis = 1_000;
pub const MINUTE: Millis = 60_000;

pub struct Scenario {
    pub ring: ObservedRing,
    pub pods: Vec<Pod>,
    pub stateful_sets: BTreeMap<String, StatefulSet>,
    pub published: PublishedRing,
    pub can_read_nodes: bool,
    pub progress: Progress,
    pub silent_guards: BTreeSet<String>,
    pub highest_guard_version: u64,
    pub load: Reading,
    joins: Joins,
}

/// A Ready pod of the StatefulSet `cache`, in one of three zones.
pub fn pod(index: u8) -> Pod {
    Pod {
        name: format!("cache-{index}"),
        selected: true,
        ready: true,
        ip: Some([10, 0, 0, index].into()),
        port: Some(80),
        domain: vec![Some(format!("zone-{}", index % 3))],
        owner: Some(Owner {
            kind: "StatefulSet".into(),
            name: "cache".into(),
        }),
        ..Pod::default()
    }
}

impl Scenario {
    /// A new Ring, with six pods and no table.
    pub fn new() -> Self {
        let spec = RingSpec {
            partitions: 1200,
            topology: vec![ZONE_LABEL.to_owned()],
            ..RingSpec::new(Selector::label("app", "cache"), Port::Number(80))
        };
        let ring = ObservedRing {
            uid: "uid".into(),
            generation: Some(1),
            resource_version: None,
            deleting: false,
            rebuild_annotation: None,
            accept_loss_annotation: None,
            spec: Ok(spec),
            status: RingStatus::default(),
        };
        let set = StatefulSet {
            ordinals: 0..100,
            pod_labels: [("app".to_owned(), "cache".to_owned())].into(),
            deleting: false,
        };
        Self {
            ring,
            stateful_sets: [("cache".to_owned(), set)].into(),
            pods: (0..6).map(pod).collect(),
            published: PublishedRing::default(),
            can_read_nodes: true,
            // No member has answered a hand-off's call.
            progress: Progress {
                confirmed: Some(BTreeMap::new()),
                ..Progress::default()
            },
            silent_guards: BTreeSet::new(),
            highest_guard_version: 0,
            load: Reading::default(),
            joins: Joins::default(),
        }
    }

    /// The same Ring, with its first table and status published at time 0.
    pub fn running() -> Self {
        let mut scenario = Self::new();
        scenario.pass(0);
        scenario
    }

    /// A running Ring with `handoff.path`, 12 partitions, no failover and no limit on moves.
    pub fn store(pods: u8, replicas: usize, write: Write) -> Self {
        let mut scenario = Self::new();
        scenario.pods = (0..pods).map(pod).collect();
        let spec = scenario.spec();
        spec.partitions = 12;
        spec.replicas = replicas;
        spec.topology.clear();
        spec.rebalance.max_moves = CountOrPercent(Amount::percent(100));
        spec.routing.write = write;
        spec.routing.failover = Failover::None;
        spec.handoff = Some(Handoff {
            after: None,
            path: Some("/handoff".into()),
            catch_up: false,
        });
        scenario.pass(0);
        scenario
    }

    /// These members' guards confirm the published table.
    pub fn confirm(&mut self, ordinals: impl IntoIterator<Item = u8>) {
        let version = self.layout().version;
        let confirmed = self.progress.confirmed.get_or_insert_default();
        confirmed.extend(ordinals.into_iter().map(|one| (pod(one).name, version)));
    }

    /// Every guard confirms, the copies start and finish, and a pass acts on that.
    pub fn finish_copies(&mut self, now: Millis) -> status::Decision {
        self.confirm(0..10);
        self.pass(now);
        let layout = self.layout();
        for handoff in layout.handoffs_and_catch_ups() {
            for &newcomer in &handoff.newcomers {
                let name = layout.name_of(newcomer).to_owned();
                let copied = self.progress.copied.entry(name).or_default();
                copied.extend(handoff.copy.map(|copy| (handoff.partition, copy.version)));
            }
        }
        self.pass(now)
    }

    pub fn endpoint(&self, ordinal: u8) -> Endpoint {
        let endpoints = self.published.endpoints.as_ref().unwrap();
        endpoints.member(&pod(ordinal).name).unwrap().clone()
    }

    pub fn spec(&mut self) -> &mut RingSpec {
        self.ring.spec.as_mut().unwrap()
    }

    pub fn layout(&self) -> Arc<Layout> {
        let empty = || Arc::new(Layout::empty("cache", "id"));
        self.published.layout.clone().unwrap_or_else(empty)
    }

    pub fn decide_endpoints(&mut self, now: Millis) -> endpoints::Decision {
        let effective = spec::decide(&self.ring, &self.published).unwrap();
        let layout = self.layout();
        let previous = self.published.endpoints.clone().unwrap_or_default();
        let pods = self.pods.iter().map(|pod| (pod.name.as_str(), pod));
        let observation = Observation {
            cluster: ClusterState {
                pods: pods.collect(),
                node_labels: &|_| None,
                stateful_sets: Some(&|name| self.stateful_sets.get(name)),
                silent_guards: &self.silent_guards,
            },
            can_read_nodes: self.can_read_nodes,
            has_pending_lookups: false,
            time: now,
        };
        endpoints::decide(effective, &layout, &previous, &observation, &mut self.joins)
    }

    pub fn table_inputs(&self, members: &endpoints::Members) -> table::Inputs {
        let progress = self.progress.clone();
        table::Inputs::new(
            self.layout(),
            members,
            progress,
            self.highest_guard_version,
            self.load.estimate.clone(),
            &self.published,
        )
    }

    /// Publishes the endpoints and the table, without the wait for a first one.
    pub fn publish(&mut self, now: Millis) -> Box<Publication> {
        let members = self.decide_endpoints(now).members;
        let table = table::decide(&self.table_inputs(&members), now).unwrap();
        self.published.layout = Some(table.layout.clone());
        self.published.endpoints = Some(Arc::new(members.membership.endpoints.clone()));
        self.published.spec = Some(members.spec.clone());
        let summary = || LoadSummary::new(&self.load, table.report.load.as_ref());
        Box::new(Publication {
            owners: None,
            load: members.spec.load.is_some().then(summary),
            members,
            plan: table,
            call_errors: BTreeMap::new(),
            accept_loss: self.ring.accept_loss_annotation.clone(),
            sidecars: None,
        })
    }

    /// Decides the status, and stores it if it is to be written.
    pub fn report(
        &mut self,
        outcome: &Outcome,
        fault: Option<Fault>,
        now: Millis,
    ) -> status::Decision {
        let decision = status::decide(status::Inputs {
            last: &self.ring.status,
            generation: self.ring.generation,
            outcome,
            faults: fault.as_slice(),
            two_operators: None,
            disruption: &disruption::News::None,
            backup_news: self.published.backup_news.take(),
            started_at: now,
        });
        if decision.should_write {
            self.ring.status = decision.status.clone();
        }
        decision
    }

    /// A whole pass that meets no error.
    pub fn pass(&mut self, now: Millis) -> status::Decision {
        let outcome = Outcome::Published(self.publish(now));
        self.report(&outcome, None, now)
    }
}
