//! One name into one member. What its pod does not say is kept from the last ring.

use super::cluster_state::ClusterState;
use super::outlook::{Evidence, Outlook};
use crate::api::pod::{Pod, parse_weight};
use crate::api::spec::RingSpec;
use crate::plan::{Candidate, CatchUpCauses, State};
use crate::ring::layout::Owner;
use crate::ring::{Endpoint, Endpoints, Layout, Member, Millis, Naming};
use std::net::SocketAddr;

const DEFAULT_WEIGHT: f64 = 1.0;

/// Something that is wrong with one pod.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PodProblem {
    pub pod: String,
    pub kind: PodProblemKind,
    /// The pod is a member all the same.
    pub joined: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PodProblemKind {
    /// Its weight is this text, which is not a weight.
    InvalidWeight(String),
    /// It lacks the port that the Ring names.
    MissingPort,
    /// Neither it nor its Node has this topology label.
    MissingTopology(String),
    /// It asks for a refill, but the Ring has no `handoff.path`.
    RefillIgnored,
}

/// One member, while its state is being decided.
pub struct Entry {
    pub candidate: Candidate,
    pub endpoint: Endpoint,
    pub outlook: Outlook,
    pub shutdown: Shutdown,
}

/// How far a member that is not up has got with stopping.
#[derive(Clone, Copy, PartialEq)]
pub enum Shutdown {
    /// Its pod is terminating, but still Ready.
    Serving,
    /// The last endpoints had it up.
    JustStopped,
    /// It is up, or has been down for some time.
    NotUnderWay,
}

impl Entry {
    pub fn is_up(&self) -> bool {
        self.candidate.state == State::Up
    }

    pub fn is_gone(&self) -> bool {
        self.candidate.state == State::Gone
    }

    /// Whether a repair could give it replicas that it would serve.
    pub fn can_take_replicas(&self) -> bool {
        self.is_up() && self.candidate.member.weight > 0.0
    }
}

/// What the cluster and the last ring say about one name.
pub struct MemberFacts<'a> {
    name: &'a str,
    spec: &'a RingSpec,
    layout: &'a Layout,
    /// Its entry in the table, if it has joined before.
    stored: Option<&'a Member>,
    last_endpoint: Option<&'a Endpoint>,
    pod: Option<&'a Pod>,
    /// Its pod, if that is up.
    up_pod: Option<&'a Pod>,
    written_weight: Option<&'a str>,
    /// For each tier, the domain that its pod is in. Only a pod that is up has any: one that is
    /// still being scheduled has no place, or half of one.
    pod_domain: Vec<Option<&'a str>>,
    owner: Option<&'a Owner>,
    naming: Naming,
    outlook: Outlook,
}

impl<'a> MemberFacts<'a> {
    pub fn gather<'cluster: 'a>(
        name: &'a str,
        spec: &'a RingSpec,
        layout: &'a Layout,
        previous: &'a Endpoints,
        cluster: &ClusterState<'cluster>,
    ) -> Self {
        let stored = layout.member(name);
        let pod = cluster.pods.get(name).copied();
        let selected_pod = pod.filter(|pod| pod.selected);
        let up_pod = pod.filter(|pod| pod.is_up());

        let owner = match pod {
            Some(pod) => pod.owner.as_ref(),
            None => stored.and_then(|member| member.owner.as_ref()),
        };
        let tiers = spec.topology.iter().enumerate();
        let pod_domain = tiers.map(|(index, tier)| cluster.domain_of(up_pod?, index, tier));

        let last_endpoint = previous.member(name);
        let last_naming = last_endpoint.map(|endpoint| endpoint.naming);
        let naming = pod
            .map(|pod| pod.naming)
            .or(last_naming)
            .unwrap_or_default();
        let evidence = Evidence {
            name,
            pod,
            owner,
            naming,
            was_suspended: last_endpoint.is_some_and(|endpoint| endpoint.suspended),
        };

        // A StatefulSet that is scaled up again wants the name back, but its next pod may be empty.
        let is_handing_over = |(pod, last): (&Pod, &Endpoint)| {
            let still_answers = !pod.finished && !cluster.silent_guards.contains(&pod.instance);
            last.is_leaving() && pod.instance == last.instance && pod.terminating && still_answers
        };
        let outlook = match evidence.outlook(&spec.selector, cluster) {
            Outlook::Returns if pod.zip(last_endpoint).is_some_and(is_handing_over) => {
                Outlook::NeverReturns
            }
            outlook => outlook,
        };

        Self {
            name,
            spec,
            layout,
            stored,
            last_endpoint,
            pod,
            up_pod,
            written_weight: selected_pod.and_then(|pod| pod.weight.as_deref()),
            pod_domain: pod_domain.collect(),
            owner,
            naming,
            outlook,
        }
    }

    /// A newcomer with a bad weight or port stays out. It has no good value to fall back on, so
    /// joining would be a guess.
    pub fn has_joined(&self) -> bool {
        let can_join = self.invalid_weight().is_none() && !self.lacks_port() && !self.is_unwanted();
        self.stored.is_some() || can_join
    }

    pub fn problems(&self) -> Vec<PodProblem> {
        if self.is_unwanted() {
            return Vec::new();
        }

        let mut kinds = Vec::new();
        if let Some(text) = self.invalid_weight() {
            kinds.push(PodProblemKind::InvalidWeight(text.to_owned()));
        }
        if self.lacks_port() {
            kinds.push(PodProblemKind::MissingPort);
        }
        for (tier, domain) in self.spec.topology.iter().zip(&self.pod_domain) {
            if self.up_pod.is_some() && domain.is_none() {
                kinds.push(PodProblemKind::MissingTopology(tier.clone()));
            }
        }
        if self.refill().is_some() && !self.spec.has_handoff_path() {
            kinds.push(PodProblemKind::RefillIgnored);
        }

        let problem = |kind| PodProblem {
            pod: self.name.to_owned(),
            kind,
            joined: self.has_joined(),
        };
        kinds.into_iter().map(problem).collect()
    }

    pub fn entry(&self, now: Millis) -> Entry {
        Entry {
            candidate: self.candidate(),
            endpoint: self.endpoint(now),
            outlook: self.outlook,
            shutdown: self.shutdown(),
        }
    }

    fn is_unwanted(&self) -> bool {
        self.outlook == Outlook::NeverReturns || self.outlook.is_scaled_away()
    }

    fn shutdown(&self) -> Shutdown {
        let Some(last) = self.last_endpoint else {
            return Shutdown::NotUnderWay;
        };
        let is_serving =
            |pod: &Pod| pod.is_serving_while_terminating() && pod.instance == last.instance;
        if self.pod.is_some_and(is_serving) {
            Shutdown::Serving
        } else if self.live_address().is_none() && last.live_address().is_some() {
            Shutdown::JustStopped
        } else {
            Shutdown::NotUnderWay
        }
    }

    fn candidate(&self) -> Candidate {
        let is_reachable = self.live_address().is_some();
        let state = if self.outlook == Outlook::NeverReturns {
            State::Gone
        } else if is_reachable && self.outlook == Outlook::Returns {
            State::Up
        } else {
            State::Down
        };
        let reachable_pod = self.up_pod.filter(|_| is_reachable);

        Candidate {
            member: Member {
                name: self.name.to_owned(),
                weight: self.weight(),
                domain: self.domain(),
                owner: self.owner.cloned(),
            },
            state,
            incarnation: reachable_pod.map(Pod::incarnation),
            catch_up: CatchUpCauses {
                returned_at: None,
                refill: self.refill().filter(|_| self.spec.has_handoff_path()),
            },
        }
    }

    fn refill(&self) -> Option<String> {
        self.pod.filter(|pod| pod.is_wanted())?.refill.clone()
    }

    fn endpoint(&self, now: Millis) -> Endpoint {
        let live_address = self.live_address();
        let last_instance = self.last_endpoint.map(|endpoint| &endpoint.instance);
        let instance = self.up_pod.map(|pod| &pod.instance).or(last_instance);

        // The time for which it was suspended does not count toward `removeAfter`.
        let was_suspended = self.last_endpoint.is_some_and(|last| last.suspended);
        let suspended = was_suspended && self.outlook.is_in_doubt();
        let last_down_since = self.last_endpoint.and_then(|last| last.down_since);
        let last_down_since = last_down_since.filter(|_| suspended == was_suspended);
        // The clock may have stepped back since the member went down.
        let down_since = last_down_since.unwrap_or(now).min(now);

        Endpoint {
            name: self.name.to_owned(),
            address: live_address.or(self.last_address()),
            instance: instance.cloned().unwrap_or_default(),
            down_since: live_address.is_none().then_some(down_since),
            missing_since: self.last_endpoint.and_then(|last| last.missing_since),
            suspended,
            naming: self.naming,
            ..Endpoint::default()
        }
    }

    fn invalid_weight(&self) -> Option<&str> {
        self.written_weight
            .filter(|text| parse_weight(text).is_none())
    }

    fn lacks_port(&self) -> bool {
        self.up_pod.is_some_and(|pod| pod.port.is_none())
    }

    fn weight(&self) -> f64 {
        let written = self.written_weight.and_then(parse_weight);
        let stored = self.stored.map(|member| member.weight);
        written.or(stored).unwrap_or(DEFAULT_WEIGHT)
    }

    /// One value for each tier, which is empty where it has never been known.
    fn domain(&self) -> Vec<String> {
        let mut path = Vec::with_capacity(self.pod_domain.len());
        for (tier, current) in self.spec.topology.iter().zip(&self.pod_domain) {
            let value = current.or_else(|| self.layout.tier_value(self.stored?, tier));
            path.push(value.unwrap_or_default().to_owned());
        }
        path
    }

    fn last_address(&self) -> Option<SocketAddr> {
        self.last_endpoint?.address
    }

    /// Where it serves, if it is up. A pod that lacks the named port keeps its last one.
    fn live_address(&self) -> Option<SocketAddr> {
        let pod = self.up_pod?;
        let last_port = self.last_address().map(|address| address.port());
        let port = pod.port.or(last_port)?;
        Some(SocketAddr::new(pod.ip?, port))
    }
}
