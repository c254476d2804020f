//! Decides who the members are, and whether their endpoints can be published yet.

use super::first_table::{self, BuildTime, Joins};
use super::spec::EffectiveSpec;
use crate::api::RingSpec;
use crate::api::conditions::Explanation;
use crate::api::membership::Membership;
use crate::api::pod::Pod;
use crate::operator::state::observation::Observation;
use crate::ownership::summary::Summary;
use crate::ring::{Endpoints, Layout, Millis};

pub struct Decision {
    pub members: Members,
    pub next_step: NextStep,
}

/// The members, and what the rest of the pass needs to know of how they were found.
pub struct Members {
    pub membership: Membership,
    /// The spec in force.
    pub spec: RingSpec,
    /// Why the Ring's own spec, or its `routing`, is not in force.
    pub ignored_spec: Option<Explanation>,
    /// The selected pods, by name. They are copied only for `disruption`, `exclusive` and a cold
    /// start.
    pub pods: Vec<Pod>,
    pub can_read_nodes: bool,
    /// Some members have left the watch of pods, and have yet to be looked up.
    pub has_pending_lookups: bool,
    pub observed_at: Millis,
}

impl Members {
    /// A ring that was serving when it got `exclusive` goes on as before, until owners can be named
    /// at once. Otherwise nobody would serve for a minute.
    pub fn defer_exclusive(&mut self, previous: &Endpoints, owners: Option<&Summary>) {
        let endpoints = &mut self.membership.endpoints;
        let routes_by_table = previous.id == endpoints.id && !previous.exclusive;
        if routes_by_table && !owners.is_some_and(Summary::is_ready_for_switch) {
            endpoints.exclusive_deferred = std::mem::take(&mut endpoints.exclusive);
        }
    }
}

#[derive(Debug, PartialEq)]
pub enum NextStep {
    /// There is a table, so the endpoints are published at once.
    WriteEndpoints,
    /// There is no table yet. The first endpoints come after the first table.
    FirstTable(BuildTime),
}

/// `previous` is the endpoints that were last published.
pub fn decide(
    effective: EffectiveSpec,
    layout: &Layout,
    previous: &Endpoints,
    observation: &Observation<'_>,
    joins: &mut Joins,
) -> Decision {
    let spec = effective.spec;
    let cluster = &observation.cluster;
    let now = observation.time;
    let mut membership = Membership::new(&spec, layout, previous, cluster, now);
    // The figures come from the plan, which comes later. Until then the last ones stay.
    if spec.load.is_some() && previous.id == layout.id {
        membership.endpoints.load.clone_from(&previous.load);
    }

    let next_step = if layout.version == 0 {
        joins.record(&membership, now);
        NextStep::FirstTable(first_table::decide(&spec, &membership, cluster, joins, now))
    } else {
        NextStep::WriteEndpoints
    };

    let mut pods = Vec::new();
    if spec.disruption.is_some() || spec.exclusive.is_some() || membership.is_cold_start() {
        let selected = cluster.pods.values().filter(|pod| pod.selected);
        pods.extend(selected.map(|&pod| pod.clone()));
    }

    let members = Members {
        membership,
        spec,
        ignored_spec: effective.ignored,
        pods,
        can_read_nodes: observation.can_read_nodes,
        has_pending_lookups: observation.has_pending_lookups,
        observed_at: now,
    };
    Decision { members, next_step }
}
