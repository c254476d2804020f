//! The Pods that were given: which of them count, and what became of each.

use super::scope::{STAND_IN_ADDRESS, Scope};
use crate::api::membership::{Membership, PodProblemKind};
use crate::api::objects::PodObject;
use crate::api::pod::Pod;
use crate::cli::error::{Error, failed};
use crate::cli::input::account::{Outcome, Tally};
use crate::plan::State;
use kube::ResourceExt;
use std::cmp::Ordering;
use std::collections::BTreeMap;

/// A pod that the Ring selects, or that is a member already.
pub struct GivenPod<'a> {
    pub pod: Pod,
    pub object: &'a PodObject,
    /// A Ready pod always has an address, so its own was blanked.
    pub has_stand_in_address: bool,
}

impl<'a> GivenPod<'a> {
    fn new(object: &'a PodObject, scope: &Scope<'_>) -> Self {
        let mut pod = Pod::new(object, scope.spec);
        let has_stand_in_address = pod.ready && pod.ip.is_none();
        if has_stand_in_address {
            pod.ip = Some(STAND_IN_ADDRESS);
        }
        Self {
            pod,
            object,
            has_stand_in_address,
        }
    }

    /// Whether this copy replaces an earlier one. A bundle may have read a pod at two moments.
    fn replaces(&self, earlier: &Self) -> Result<bool, Error> {
        let version = |given: &Self| given.object.resource_version()?.parse::<u64>().ok();
        let age = |given: &Self| (!given.object.status.is_empty(), version(given));
        match age(self).cmp(&age(earlier)) {
            Ordering::Equal if self.pod != earlier.pod => Err(failed(format_args!(
                "two different pods are named {}; give each pod once",
                self.pod.name
            ))),
            order => Ok(order.is_gt()),
        }
    }

    pub fn outcome(&self, scope: &Scope<'_>, membership: &Membership) -> Outcome {
        let pod = &self.pod;
        if !pod.selected {
            scope.why_not_selected(self.object.labels())
        } else if self.object.status.is_empty() {
            Outcome::NoStatus
        } else if pod.finished {
            Outcome::Finished
        } else if pod.terminating {
            Outcome::Terminating
        } else if !pod.ready {
            Outcome::NotReady
        } else if self.has_stand_in_address {
            outcome_if_ready(pod, membership, Outcome::UsedWithoutAddress)
        } else {
            outcome_if_ready(pod, membership, Outcome::Used)
        }
    }
}

/// The pods that bear on the ring, by name. The others are counted in `tally`.
pub fn relevant<'a>(
    objects: &'a [PodObject],
    scope: &Scope<'_>,
    tally: &mut Tally,
) -> Result<BTreeMap<String, GivenPod<'a>>, Error> {
    let mut by_name: BTreeMap<String, GivenPod<'a>> = BTreeMap::new();
    for object in objects {
        let name = object.name_any();
        let namespace = object.metadata.namespace.as_deref();
        if !scope.has_namespace(namespace) {
            tally.add(Outcome::OtherNamespace, namespace.unwrap_or_default());
            continue;
        }
        let given = GivenPod::new(object, scope);
        if !given.pod.selected && scope.layout.index_of(&name).is_none() {
            tally.add(scope.why_not_selected(object.labels()), &name);
            continue;
        }

        if let Some(earlier) = by_name.get(&name) {
            tally.add(Outcome::Repeated, &name);
            if !given.replaces(earlier)? {
                continue;
            }
        }
        by_name.insert(name, given);
    }
    Ok(by_name)
}

/// What became of a pod that is selected and Ready. It is `used`, unless something kept it out.
pub fn outcome_if_ready(pod: &Pod, membership: &Membership, used: Outcome) -> Outcome {
    let candidates = &membership.candidates;
    let position = candidates.binary_search_by(|one| one.member.name.cmp(&pod.name));
    if let Ok(index) = position
        && candidates[index].state == State::Up
    {
        let has_weight = candidates[index].member.weight > 0.0;
        return if has_weight {
            used
        } else {
            Outcome::ZeroWeight
        };
    }

    // They are sorted by pod too.
    let problems = &membership.problems;
    let first = problems.partition_point(|one| one.pod < pod.name);
    let own_problems = problems[first..]
        .iter()
        .take_while(|one| one.pod == pod.name);
    let mut obstacles = own_problems.filter_map(|problem| match problem.kind {
        PodProblemKind::InvalidWeight(_) => Some(Outcome::InvalidWeight),
        PodProblemKind::MissingPort => Some(Outcome::MissingPort),
        PodProblemKind::MissingTopology(_) | PodProblemKind::RefillIgnored => None,
    });
    obstacles.next().unwrap_or(Outcome::ScaledDown)
}
