//! Pods into members: who has joined, who is down, and who is gone. Health alone never moves data.

mod cluster_state;
mod freeze;
mod leaving;
mod member;
mod outlook;
mod removal;
mod returns;
mod shutdown;

pub use cluster_state::{ClusterState, StatefulSet};
pub use leaving::EarlyExit;
pub use member::{PodProblem, PodProblemKind};

use super::pod::PreStopHook;
use super::spec::RingSpec;
use crate::plan::{self, Candidate, Counted, State};
use crate::ring::{Endpoints, Layout, Millis};
use member::{Entry, MemberFacts};
use removal::{Timers, earlier};
use std::collections::BTreeSet;

/// How long balancing waits for a rollout: a Deployment's default progress deadline.
const LONGEST_ROLLOUT: Millis = 10 * 60_000;
/// How long a cold start waits for the intended pods, which may need new nodes first.
const LONGEST_COLD_START: Millis = 15 * 60_000;

/// A ring's members at one moment: the planner's input, and the endpoints to publish.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// Sorted by name, and in step with `endpoints.members`. A member that is gone stays until the
    /// table no longer names it.
    pub candidates: Vec<Candidate>,
    pub endpoints: Endpoints,
    pub problems: Vec<PodProblem>,
    pub early_exits: Vec<EarlyExit>,
    /// With `handoff`: each guarded pod's hook.
    pre_stop_hooks: Vec<(String, PreStopHook)>,
    /// Balancing is waiting for a Deployment's rollout.
    pub rolling: bool,
    /// When time alone will next change this membership.
    pub next_change: Option<Millis>,
}

impl Membership {
    /// `previous` is the endpoints that were last published. They hold the timers.
    pub fn new(
        spec: &RingSpec,
        layout: &Layout,
        previous: &Endpoints,
        cluster: &ClusterState<'_>,
        now: Millis,
    ) -> Self {
        let mut membership = Self::default();
        membership.endpoints.id = layout.id.clone();
        membership.endpoints.routing = spec.routing.clone();
        membership.endpoints.handoff_path = spec.handoff_path().map(str::to_owned);
        membership.endpoints.exclusive = spec.exclusive.is_some();
        // A table of the first release does not record `write`. Until it does, only the endpoints
        // know what a change would be from.
        let lacks_write = matches!(&layout.handoffs, Some(handoffs) if handoffs.writes.is_none());
        if lacks_write && spec.handoff.is_some() && previous.id == layout.id {
            membership.endpoints.routing.write = previous.routing.write;
        }

        let in_table = layout.members.iter().map(|member| member.name.as_str());
        let up_pods = cluster.pods.values().filter(|pod| pod.is_up());
        let up = up_pods.map(|pod| pod.name.as_str());
        let names: BTreeSet<&str> = in_table.chain(up).collect();
        let mut entries = Vec::with_capacity(names.len());
        for name in names {
            let facts = MemberFacts::gather(name, spec, layout, previous, cluster);
            membership.problems.extend(facts.problems());
            if facts.has_joined() {
                entries.push(facts.entry(now));
            }
        }

        let mut timers = Timers::new(spec, now);
        timers.remove_missing(&mut entries, layout);
        let candidates: Vec<_> = entries.iter().map(|entry| &entry.candidate).collect();
        membership.endpoints.frozen = freeze::should_freeze(&candidates, spec);
        if !membership.endpoints.frozen {
            timers.remove_down(&mut entries, previous);
        }
        membership.next_change = timers.next_deadline;

        if spec.handoff.is_some() {
            returns::hold_back_returning_members(&mut entries, spec, layout, previous, now);
            leaving::mark_ending_pods(&mut entries, spec, layout, previous, cluster);
            membership.early_exits = leaving::early_exits(&entries, previous, layout);
            membership.pre_stop_hooks = cluster.pre_stop_hooks();
        }
        shutdown::keep_needed_members_up(&mut entries, spec, layout);
        membership.track_cold_start(previous.cold_start_at, &entries, layout, now);
        membership.track_rollout(previous.rolling_since, cluster, now);
        for entry in entries {
            membership.candidates.push(entry.candidate);
            membership.endpoints.members.push(entry.endpoint);
        }
        membership
    }

    /// The spec that the planner is to use for these members.
    pub fn planner_spec(&self, spec: &RingSpec) -> plan::Spec {
        let mut planner_spec = spec.for_planner();
        if let Some(handoff) = &mut planner_spec.handoff {
            handoff.published_write = Some(self.endpoints.routing.write);
        }
        if self.is_cold_start() {
            planner_spec.limits.counted = Counted::Nothing;
        } else {
            planner_spec.rolling = self.rolling;
        }
        planner_spec
    }

    pub fn pods_with(&self, wanted: PreStopHook) -> Vec<&str> {
        let pods = self.pre_stop_hooks.iter();
        let with_hook = pods.filter(|(_, hook)| *hook == wanted);
        with_hook.map(|(pod, _)| pod.as_str()).collect()
    }

    pub fn count(&self, state: State) -> usize {
        let candidates = self.candidates.iter();
        candidates.filter(|one| one.state == state).count()
    }

    /// A zone whose members are all down.
    pub fn lost_zone(&self, spec: &RingSpec) -> Option<&str> {
        let candidates: Vec<_> = self.candidates.iter().collect();
        freeze::lost_zone(&candidates, spec)
    }

    /// The ring is filling again after all its holders were gone, so the limits protect nothing.
    pub fn is_cold_start(&self) -> bool {
        self.endpoints.cold_start_at.is_some()
    }

    /// Only the operator can tell that all the intended pods have joined, and end it early.
    pub fn end_cold_start(&mut self) {
        self.endpoints.cold_start_at = None;
    }

    fn track_cold_start(
        &mut self,
        cold_start_at: Option<Millis>,
        entries: &[Entry],
        layout: &Layout,
        now: Millis,
    ) {
        let since = match cold_start_at {
            Some(time) => time.min(now),
            None if all_holders_are_replaceable(entries, layout) => now,
            None => return,
        };
        let deadline = since + LONGEST_COLD_START;
        if now < deadline {
            self.endpoints.cold_start_at = Some(since);
            self.next_change = Some(earlier(self.next_change, deadline));
        }
    }

    /// A Deployment rolls from when it has pods of two ReplicaSets until the last new pod is Ready.
    fn track_rollout(
        &mut self,
        rolling_since: Option<Millis>,
        cluster: &ClusterState<'_>,
        now: Millis,
    ) {
        let is_finishing = rolling_since.is_some() && cluster.has_unready_deployment_pod();
        if !is_finishing && !cluster.has_deployment_with_two_replica_sets() {
            return;
        }
        let since = rolling_since.unwrap_or(now).min(now);
        self.endpoints.rolling_since = Some(since);

        let deadline = since + LONGEST_ROLLOUT;
        if now < deadline {
            self.rolling = true;
            self.next_change = Some(earlier(self.next_change, deadline));
        }
    }
}

/// Whether every member that holds a replica is gone, and another is there to take them.
fn all_holders_are_replaceable(entries: &[Entry], layout: &Layout) -> bool {
    if !entries.iter().any(Entry::is_gone) || !entries.iter().any(Entry::can_take_replicas) {
        return false;
    }
    let held = layout.table.replica_counts(layout.members.len());
    let is_holder = |entry: &&Entry| {
        let index = layout.index_of(&entry.endpoint.name);
        index.is_some_and(|index| held[index] > 0)
    };
    entries.iter().filter(is_holder).all(Entry::is_gone)
}

#[cfg(test)]
mod tests;
