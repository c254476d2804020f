//! Stands in for the cluster: it keeps the pods, and takes the steps that the operator would.

use super::member;
use crate::api::membership::{ClusterState, Membership};
use crate::api::{RingSpec, amount::Port, pod::Pod, selector::Selector};
use crate::cli::{Error, failed, source};
use crate::plan::{self, Amount, Report};
use crate::ring::{Endpoints, Layout, Millis, Ring, duration::Duration, layout::ZONE_LABEL};
use crate::service::{self, OwnedTask};
use std::{collections::BTreeMap, path::PathBuf};
use tokio::sync::watch;

pub struct Stage {
    pub spec: RingSpec,
    pub ring: Ring,
    pub file: PathBuf,
    pods: BTreeMap<String, (Pod, OwnedTask)>,
    /// The members that have been sent a PUT.
    writes: watch::Sender<Vec<String>>,
    _folder: tempfile::TempDir,
}

impl Stage {
    pub fn new() -> Result<Self, Error> {
        let mut spec = RingSpec::new(
            Selector::label("app", "demo"),
            Port::Name("http".to_owned()),
        );
        (spec.partitions, spec.topology) = (1024, vec![ZONE_LABEL.to_owned()]);
        spec.rebalance.interval = Duration::from_secs(1);
        spec.rebalance.max_moves.0 = Amount::percent(5);
        spec.rebalance.remove_after = Duration::from_secs(2);
        let folder = tempfile::tempdir()
            .map_err(|error| failed(format_args!("cannot make a temporary folder: {error}")))?;
        let ring = Ring::new(Layout::empty("demo", "demo"), Endpoints::default());
        Ok(Self {
            spec,
            ring,
            file: folder.path().join("demo.ring"),
            pods: BTreeMap::new(),
            writes: watch::Sender::default(),
            _folder: folder,
        })
    }

    pub fn start(&mut self, name: &str, zone: &str, weight: u32) -> Result<(), Error> {
        let (address, server) = member::start(name, self.writes.clone())?;
        let pod = Pod {
            name: name.to_owned(),
            selected: true,
            ready: true,
            ip: Some(address.ip()),
            port: Some(address.port()),
            weight: Some(weight.to_string()),
            domain: vec![Some(zone.to_owned())],
            ..Pod::default()
        };
        self.pods.insert(name.to_owned(), (pod, server));
        Ok(())
    }

    pub fn drain(&mut self, name: &str) {
        self.pods
            .get_mut(name)
            .into_iter()
            .for_each(|(pod, _)| pod.weight = Some("0".to_owned()));
    }

    pub fn take_writes(&self) -> Vec<String> {
        self.writes.send_replace(Vec::new())
    }

    /// With no warning: its connections just close.
    pub fn stop(&mut self, name: &str) {
        self.pods.remove(name);
    }

    /// Also says when the next step is due, if one is.
    pub fn step(&mut self) -> Result<(Report, Option<Millis>), Error> {
        let now = service::now();
        let pods = self
            .pods
            .iter()
            .map(|(name, (pod, _))| (name.as_str(), pod))
            .collect();
        let world = ClusterState {
            pods,
            node_labels: &|_| None,
            ordinals: &|_| None,
        };
        let membership = Membership::new(
            &self.spec,
            &self.ring.layout,
            &self.ring.endpoints,
            &world,
            now,
        );
        let plan = plan::plan(
            &self.ring.layout,
            &membership.candidates,
            &self.spec.for_planner(false),
            now,
        )
        .map_err(failed)?;
        let wake = plan
            .report
            .next_step_at
            .into_iter()
            .chain(membership.next_change)
            .min();
        self.ring = Ring::new(plan.layout, membership.endpoints);
        source::save(&self.ring, &self.file)?;
        Ok((plan.report, wake))
    }
}
