//! Pods into members: who has joined, who is down, and who is gone. Health alone never moves data.

mod cluster_state;
mod member;

pub use cluster_state::ClusterState;
pub use member::{PodProblem, PodProblemKind};

use super::spec::RingSpec;
use crate::plan::{Amount, Candidate, State};
use crate::ring::layout::zone_tier;
use crate::ring::{Endpoints, Layout, Millis};
use member::MemberFacts;
use std::collections::BTreeSet;

/// How long balancing waits for a rollout: a Deployment's default progress deadline.
const LONGEST_ROLLOUT: Millis = 10 * 60_000;

/// A ring's members at one moment: the planner's input, and the endpoints to publish.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// Sorted by name, and in step with `endpoints.members`. A member that is gone stays until the
    /// table no longer names it.
    pub candidates: Vec<Candidate>,
    pub endpoints: Endpoints,
    pub problems: Vec<PodProblem>,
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

        let in_table = layout.members.iter().map(|member| member.name.as_str());
        let up_pods = cluster.pods.values().filter(|pod| pod.is_up());
        let up = up_pods.map(|pod| pod.name.as_str());
        let names: BTreeSet<&str> = in_table.chain(up).collect();
        for name in names {
            let facts = MemberFacts::gather(name, spec, layout, previous, cluster);
            membership.problems.extend(facts.problems());
            if facts.has_joined() {
                membership.candidates.push(facts.candidate());
                membership.endpoints.members.push(facts.endpoint(now));
            }
        }

        membership.endpoints.frozen = membership.should_freeze(spec);
        if !membership.endpoints.frozen {
            membership.time_out_down_members(spec, previous, now);
        }
        membership.track_rollout(previous.rolling_since, cluster, now);
        membership
    }

    pub fn count(&self, state: State) -> usize {
        self.in_state(state).count()
    }

    fn in_state(&self, state: State) -> impl Iterator<Item = &Candidate> {
        self.candidates
            .iter()
            .filter(move |candidate| candidate.state == state)
    }

    /// A zone whose members are all down.
    pub fn lost_zone(&self, spec: &RingSpec) -> Option<&str> {
        let tier = zone_tier(&spec.topology)?;
        let zones_with = |state: State| -> BTreeSet<&[String]> {
            self.in_state(state)
                .map(|candidate| &candidate.member.domain[..=tier])
                .collect()
        };
        let with_members_up = zones_with(State::Up);

        zones_with(State::Down)
            .into_iter()
            .filter(|path| !with_members_up.contains(path))
            .map(|path| path[tier].as_str())
            .find(|zone| !zone.is_empty())
    }

    /// Whether so many members are down that none is to be removed.
    fn should_freeze(&self, spec: &RingSpec) -> bool {
        let max_down = spec.rebalance.max_down.0;
        let down = self.count(State::Down);
        if down <= 1 || max_down == Amount::percent(100) {
            return false;
        }
        let members = down + self.count(State::Up);
        max_down.is_exceeded_by(down, members) || self.lost_zone(spec).is_some()
    }

    /// A member that has been down for `removeAfter` is gone.
    fn time_out_down_members(&mut self, spec: &RingSpec, previous: &Endpoints, now: Millis) {
        for (candidate, endpoint) in self.candidates.iter_mut().zip(&mut self.endpoints.members) {
            if candidate.state != State::Down {
                continue;
            }
            // The timers start again when a freeze ends.
            let down_since = match endpoint.down_since {
                Some(since) if !previous.frozen => since,
                _ => now,
            };
            endpoint.down_since = Some(down_since);

            let deadline = down_since + spec.rebalance.remove_after.millis();
            if deadline <= now {
                candidate.state = State::Gone;
            } else {
                self.next_change = Some(earlier(self.next_change, deadline));
            }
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

fn earlier(current: Option<Millis>, time: Millis) -> Millis {
    current.map_or(time, |current| current.min(time))
}

#[cfg(test)]
mod tests;
