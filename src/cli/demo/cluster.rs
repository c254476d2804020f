//! Stands in for a cluster: it keeps the pods, and takes the steps that the operator would.

use super::member::{self, WriteLog};
use crate::api::RingSpec;
use crate::api::membership::{ClusterState, Membership};
use crate::api::pod::Pod;
use crate::api::selector::Selector;
use crate::api::spec::amount::Port;
use crate::cli::error::{Error, failed};
use crate::cli::ring_source;
use crate::plan::{self, Amount, Report, Traffic};
use crate::ring::duration::Duration;
use crate::ring::layout::ZONE_LABEL;
use crate::ring::{Endpoints, Layout, Millis, Ring};
use crate::service::{self, OwnedTask};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

pub struct SimulatedCluster {
    pub spec: RingSpec,
    pub ring: Ring,
    /// Where each step saves the ring, for the proxy to follow.
    pub ring_file: PathBuf,
    /// What the steps plan by, once the spec has `load`.
    pub traffic: Option<Arc<Traffic>>,
    members: BTreeMap<String, RunningMember>,
    writes: WriteLog,
    _folder: tempfile::TempDir,
}

struct RunningMember {
    pod: Pod,
    _server: OwnedTask,
}

pub struct StepOutcome {
    pub report: Report,
    /// When the next step is due, if one is.
    pub next_step_at: Option<Millis>,
}

impl SimulatedCluster {
    pub fn new() -> Result<Self, Error> {
        let folder = tempfile::tempdir()
            .map_err(|error| failed(format!("cannot make a temporary folder: {error}")))?;
        Ok(Self {
            spec: demo_spec(),
            ring: Ring::new(Layout::empty("demo", "demo"), Endpoints::default()),
            ring_file: folder.path().join("demo.ring"),
            traffic: None,
            members: BTreeMap::new(),
            writes: WriteLog::default(),
            _folder: folder,
        })
    }

    pub fn start_member(&mut self, name: &str, zone: &str, weight: u32) -> Result<(), Error> {
        let server = member::start(name, self.writes.clone())?;
        let pod = Pod {
            name: name.to_owned(),
            selected: true,
            ready: true,
            ip: Some(server.address.ip()),
            port: Some(server.address.port()),
            weight: Some(weight.to_string()),
            domain: vec![Some(zone.to_owned())],
            ..Pod::default()
        };
        self.members.insert(
            name.to_owned(),
            RunningMember {
                pod,
                _server: server.task,
            },
        );
        Ok(())
    }

    /// Sets a member's weight to 0.
    pub fn drain_member(&mut self, name: &str) {
        if let Some(member) = self.members.get_mut(name) {
            member.pod.weight = Some("0".to_owned());
        }
    }

    /// Stops a member with no warning: its connections just close.
    pub fn stop_member(&mut self, name: &str) {
        self.members.remove(name);
    }

    /// The members that have been sent a PUT since the last call.
    pub fn take_writes(&self) -> Vec<String> {
        self.writes.send_replace(Vec::new())
    }

    /// Plans one step, and saves the ring.
    pub fn step(&mut self) -> Result<StepOutcome, Error> {
        let now = service::now();
        let pods = self
            .members
            .iter()
            .map(|(name, member)| (name.as_str(), &member.pod));
        let state = ClusterState {
            pods: pods.collect(),
            node_labels: &|_| None,
            stateful_sets: None,
            silent_guards: &BTreeSet::new(),
        };
        let (layout, endpoints) = (&self.ring.layout, &self.ring.endpoints);
        let membership = Membership::new(&self.spec, layout, endpoints, &state, now);

        let mut planner_spec = membership.planner_spec(&self.spec);
        if let Some(load) = &mut planner_spec.load {
            load.traffic = self.traffic.clone();
        }
        let plan =
            plan::plan(layout, &membership.candidates, &planner_spec, now).map_err(failed)?;
        let mut endpoints = membership.endpoints;
        endpoints.load = plan.report.load.as_ref().map(|load| load.measured.clone());
        self.ring = Ring::new(plan.layout, endpoints);
        ring_source::save(&self.ring, &self.ring_file)?;

        let deadlines = [plan.report.next_step_at, membership.next_change];
        Ok(StepOutcome {
            report: plan.report,
            next_step_at: deadlines.into_iter().flatten().min(),
        })
    }
}

/// A small ring, with limits that let each change finish in seconds.
fn demo_spec() -> RingSpec {
    let mut spec = RingSpec::new(
        Selector::label("app", "demo"),
        Port::Name("http".to_owned()),
    );
    spec.partitions = 1024;
    spec.topology = vec![ZONE_LABEL.to_owned()];
    spec.rebalance.interval = Duration::from_secs(1);
    spec.rebalance.max_moves.0 = Amount::percent(5);
    spec.rebalance.remove_after = Duration::from_secs(2);
    spec
}
