//! When to build a Ring's first table. It waits for the whole workload, or the first pod would
//! take everything and then shed it slowly.

use crate::api::RingSpec;
use crate::api::membership::{ClusterState, Membership};
use crate::api::objects::Workload;
use crate::api::pod::Pod;
use crate::ring::Millis;
use kube::ResourceExt;
use std::collections::BTreeSet;

/// The table is built this long after the last pod joined, whatever is missing.
const MAX_WAIT: Millis = 120_000;
/// The least wait after a pod joins, as one `kubectl apply` makes its objects one after another.
const MIN_WAIT: Millis = 1_000;
/// Deployments are not watched, as only this wait needs them.
const POLL_INTERVAL: Millis = 5_000;

/// The pods that have joined while there was no table, and when the last of them did.
#[derive(Default)]
pub struct Joins {
    names: BTreeSet<String>,
    last_at: Millis,
}

impl Joins {
    pub fn record(&mut self, membership: &Membership, now: Millis) {
        for candidate in &membership.candidates {
            let is_new = self.names.insert(candidate.member.name.clone());
            if is_new {
                self.last_at = now;
            }
        }
        // The clock may have stepped back.
        self.last_at = self.last_at.min(now);
    }
}

/// When the first table is to be built.
#[derive(Debug, PartialEq)]
pub enum BuildTime {
    Now,
    Later(Wait),
    /// Every pod that exists is up, but more may be intended. [`intended_pods`] tells, from lists
    /// that are fetched only in this case.
    IfWorkloadsAreUp {
        up_pods: Vec<Pod>,
        otherwise: Wait,
    },
}

#[derive(Debug, PartialEq)]
pub struct Wait {
    pub message: String,
    /// When to look again, if no pod changes first.
    pub until: Option<Millis>,
}

#[derive(Clone, Copy)]
pub enum WorkloadKind {
    StatefulSet,
    Deployment,
}

pub fn decide(
    spec: &RingSpec,
    membership: &Membership,
    cluster: &ClusterState<'_>,
    joins: &Joins,
    now: Millis,
) -> BuildTime {
    let candidates = &membership.candidates;
    let has_weight = candidates.iter().any(|pod| pod.member.weight > 0.0);
    if !has_weight {
        let selector = &spec.selector;
        return BuildTime::Later(Wait {
            message: format!("no pod that matches {selector} is Ready with a weight above 0"),
            until: None,
        });
    }

    let wait_until = |time: Millis| Wait {
        message: format!(
            "{} pods are Ready; the first table waits until all intended pods are Ready, or none \
             has joined for 2m",
            candidates.len()
        ),
        until: Some(time),
    };
    let earliest = joins.last_at + MIN_WAIT;
    let latest = joins.last_at + MAX_WAIT;
    if now >= latest {
        return BuildTime::Now;
    }
    if now < earliest {
        return BuildTime::Later(wait_until(earliest));
    }

    let wait = wait_until(latest.min(now + POLL_INTERVAL));
    let pods = || cluster.pods.values().copied();
    if pods().any(|pod| pod.is_wanted() && !pod.is_up()) {
        return BuildTime::Later(wait);
    }
    BuildTime::IfWorkloadsAreUp {
        up_pods: pods().filter(|pod| pod.is_up()).cloned().collect(),
        otherwise: wait,
    }
}

/// Whether the workloads whose pods a Ring selects have as many up as they intend.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum IntendedPods {
    /// There is no such workload.
    Unknown,
    AllUp,
    SomeMissing,
}

pub fn intended_pods(
    kind: WorkloadKind,
    workloads: &[Workload],
    spec: &RingSpec,
    pods: &[Pod],
) -> IntendedPods {
    let judge = |workload: &Workload| {
        let name = workload.name_any();
        let is_its_pod = |pod: &&Pod| match kind {
            WorkloadKind::StatefulSet => pod.owner_name() == Some(&name),
            WorkloadKind::Deployment => pod.deployment() == Some(&name),
        };
        let up = pods.iter().filter(is_its_pod).filter(|pod| pod.is_up());
        match workload.spec.ordinals().len() {
            0 => IntendedPods::Unknown,
            intended if up.count() >= intended => IntendedPods::AllUp,
            _ => IntendedPods::SomeMissing,
        }
    };
    let selected = workloads
        .iter()
        .filter(|workload| spec.selector.matches(&workload.spec.pod_labels()));
    selected.map(judge).max().unwrap_or(IntendedPods::Unknown)
}
