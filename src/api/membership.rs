//! Pods into members: who has joined, who is down, and who is gone. Health alone never moves data.

use super::pod::{Pod, parse_weight};
use super::{Labels, RingSpec};
use crate::plan::{Amount, Candidate, State};
use crate::ring::layout::{HOSTNAME_LABEL, Owner, zone_tier};
use crate::ring::{Endpoint, Endpoints, Layout, Member, Millis, hash::pair_hash};
use std::collections::{BTreeMap, BTreeSet};
use std::{net::SocketAddr, ops::Range};

/// How long balancing waits for a rollout: a Deployment's default progress deadline.
pub const LONGEST_ROLLOUT: Millis = 10 * 60_000;
/// Controllers that never give a pod's name to another.
const NAMES_ONCE: [&str; 4] = ["ReplicaSet", "ReplicationController", "DaemonSet", "Job"];

/// What is known of the cluster.
pub struct ClusterState<'a> {
    /// By name. It may hold pods that the Ring does not select.
    pub pods: BTreeMap<&'a str, &'a Pod>,
    pub node_labels: &'a dyn Fn(&str) -> Option<&'a Labels>,
    /// The ordinals that a StatefulSet intends.
    pub ordinals: &'a dyn Fn(&str) -> Option<Range<u32>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// By name, and in step with `endpoints.members`. The gone stay until the table has let go of them.
    pub candidates: Vec<Candidate>,
    pub endpoints: Endpoints,
    pub problems: Vec<Problem>,
    pub rolling: bool,
    /// When time alone will next change this membership.
    pub next_change: Option<Millis>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub pod: String,
    pub fault: Fault,
    pub joined: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Weight(String),
    Port,
    Tier(String),
}

impl Membership {
    pub fn new(
        spec: &RingSpec,
        layout: &Layout,
        previous: &Endpoints,
        world: &ClusterState<'_>,
        now: Millis,
    ) -> Self {
        let endpoints = Endpoints {
            id: layout.id.clone(),
            routing: spec.routing.clone(),
            ..Endpoints::default()
        };
        let mut membership = Self {
            endpoints,
            ..Self::default()
        };
        let newcomers = world
            .pods
            .values()
            .filter(|pod| pod.is_up())
            .map(|pod| pod.name.as_str());
        let names: BTreeSet<&str> = layout
            .members
            .iter()
            .map(|member| member.name.as_str())
            .chain(newcomers)
            .collect();
        for name in names {
            membership.enrol(name, spec, layout, previous.member(name), world, now);
        }
        membership.time_out(spec, previous.frozen, now);
        membership.follow_rollout(previous.rolling_since, world, now);
        membership
    }

    pub fn count(&self, state: State) -> usize {
        self.candidates
            .iter()
            .filter(|candidate| candidate.state == state)
            .count()
    }

    fn enrol(
        &mut self,
        name: &str,
        spec: &RingSpec,
        layout: &Layout,
        was: Option<&Endpoint>,
        world: &ClusterState<'_>,
        now: Millis,
    ) {
        let (pod, known) = (world.pods.get(name).copied(), layout.member(name));
        let owner = pod.map_or_else(
            || known.and_then(|member| member.owner.clone()),
            |pod| pod.owner.clone(),
        );
        let gone = cannot_return(name, owner.as_ref(), pod, world);
        let pod = pod.filter(|pod| pod.selected);
        let up = pod.filter(|pod| pod.is_up());

        let mut faults = Vec::new();
        let written = pod.and_then(|pod| pod.weight.as_ref());
        let weight = written.and_then(|text| parse_weight(text));
        faults.extend(
            written
                .filter(|_| weight.is_none())
                .cloned()
                .map(Fault::Weight),
        );
        faults.extend(up.filter(|pod| pod.port.is_none()).map(|_| Fault::Port));
        // With no good value to fall back on, joining would be a guess.
        let joined = known.is_some() || (faults.is_empty() && !gone);

        // Only a running pod's place is whole: one that is still being scheduled has none, or half of one.
        let place = |(at, tier): (usize, &String)| {
            let found = up.and_then(|pod| place(pod, at, tier, world));
            faults.extend((up.is_some() && found.is_none()).then(|| Fault::Tier(tier.clone())));
            found
                .or_else(|| layout.value_of(known?, tier))
                .unwrap_or_default()
                .to_owned()
        };
        let domain = spec.topology.iter().enumerate().map(place).collect();
        self.problems
            .extend(faults.into_iter().filter(|_| !gone).map(|fault| Problem {
                pod: name.into(),
                fault,
                joined,
            }));
        if !joined {
            return;
        }

        let last_address = was.and_then(|endpoint| endpoint.address);
        let address = up.and_then(|pod| {
            Some(SocketAddr::new(
                pod.ip?,
                pod.port.or(last_address.map(|a| a.port()))?,
            ))
        });
        let instance = up
            .map(|pod| &pod.instance)
            .or(was.map(|endpoint| &endpoint.instance));
        self.endpoints.members.push(Endpoint {
            name: name.to_owned(),
            address: address.or(last_address),
            instance: instance.cloned().unwrap_or_default(),
            down_since: address.is_none().then(|| {
                was.and_then(|endpoint| endpoint.down_since)
                    .unwrap_or(now)
                    .min(now)
            }),
        });
        let weight = weight.or(known.map(|member| member.weight)).unwrap_or(1.0);
        let state = match (gone, address) {
            (true, _) => State::Gone,
            (_, Some(_)) => State::Up,
            (_, None) => State::Down,
        };
        let incarnation = up
            .filter(|_| address.is_some())
            .map(|pod| pair_hash(&pod.instance, pod.restarts));
        self.candidates.push(Candidate {
            member: Member {
                name: name.to_owned(),
                weight,
                domain,
                owner,
            },
            state,
            incarnation,
        });
    }

    /// A zone whose members are all down.
    pub fn lost_zone(&self, spec: &RingSpec) -> Option<&str> {
        let tier = zone_tier(&spec.topology)?;
        let zones_with = |state: State| -> BTreeSet<&[String]> {
            self.candidates
                .iter()
                .filter(|c| c.state == state)
                .map(|c| &c.member.domain[..=tier])
                .collect()
        };
        let up = zones_with(State::Up);
        let mut lost = zones_with(State::Down)
            .into_iter()
            .filter(|zone| !up.contains(zone));
        lost.find(|zone| !zone[tier].is_empty())
            .map(|zone| zone[tier].as_str())
    }

    fn time_out(&mut self, spec: &RingSpec, was_frozen: bool, now: Millis) {
        let (down, max_down) = (self.count(State::Down), spec.rebalance.max_down.0);
        let too_many = max_down.is_exceeded_by(down, down + self.count(State::Up));
        self.endpoints.frozen = down > 1
            && max_down != Amount::percent(100)
            && (too_many || self.lost_zone(spec).is_some());
        if self.endpoints.frozen {
            return;
        }
        let members = self.candidates.iter_mut().zip(&mut self.endpoints.members);
        for (candidate, endpoint) in members.filter(|(candidate, _)| candidate.state == State::Down)
        {
            let since = endpoint.down_since.filter(|_| !was_frozen).unwrap_or(now);
            endpoint.down_since = Some(since);
            let deadline = since + spec.rebalance.remove_after.millis();
            if deadline <= now {
                candidate.state = State::Gone;
            } else {
                self.next_change = self.next_change.into_iter().chain([deadline]).min();
            }
        }
    }

    /// A Deployment rolls from when it has pods of two ReplicaSets until the last new pod is Ready.
    fn follow_rollout(&mut self, since: Option<Millis>, world: &ClusterState<'_>, now: Millis) {
        let pods = || world.pods.values().filter(|pod| pod.is_wanted());
        let replica_sets: Vec<_> = pods()
            .filter_map(|pod| pod.deployment())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let mixed = replica_sets.windows(2).any(|pair| pair[0].0 == pair[1].0);
        let finishing =
            since.is_some() && pods().any(|pod| pod.deployment().is_some() && !pod.is_up());
        self.endpoints.rolling_since = (mixed || finishing).then(|| since.unwrap_or(now).min(now));
        let patience = self
            .endpoints
            .rolling_since
            .map(|since| since + LONGEST_ROLLOUT)
            .filter(|&end| end > now);
        self.rolling = patience.is_some();
        self.next_change = self.next_change.into_iter().chain(patience).min();
    }
}

fn place<'a>(pod: &'a Pod, at: usize, tier: &str, world: &ClusterState<'a>) -> Option<&'a str> {
    let node = pod.node.as_deref();
    let on_node = || {
        (world.node_labels)(node?)?
            .get(tier)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    };
    pod.domain
        .get(at)?
        .as_deref()
        .or_else(on_node)
        .or(node.filter(|_| tier == HOSTNAME_LABEL))
}

fn cannot_return(
    name: &str,
    owner: Option<&Owner>,
    pod: Option<&Pod>,
    world: &ClusterState<'_>,
) -> bool {
    if pod.is_some_and(|pod| !pod.selected) {
        return true;
    }
    match owner {
        Some(owner) if owner.kind == "StatefulSet" => {
            let ordinal = name
                .rsplit_once('-')
                .and_then(|(_, ordinal)| ordinal.parse().ok());
            (world.ordinals)(&owner.name)
                .zip(ordinal)
                .is_some_and(|(intended, ordinal)| !intended.contains(&ordinal))
        }
        Some(owner) => {
            NAMES_ONCE.contains(&owner.kind.as_str()) && pod.is_none_or(|pod| pod.terminating)
        }
        None => false,
    }
}
