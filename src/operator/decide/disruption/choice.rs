//! The most generous budget that is safe for a table.

use super::evictions::{Eviction, eviction_of};
use super::margins::Margins;
use crate::api::describe;
use crate::api::pod::Pod;
use crate::operator::decide::endpoints::Members;
use crate::operator::state::budget::{DisruptionBudget, Exemptions, has_name_label, zone_label_of};
use crate::plan::State;
use crate::ring::layout::zone_tier;
use crate::ring::{Layout, MemberId};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    pub budget: DisruptionBudget,
    /// What the members that may not go wait for.
    pub obstacle: String,
}

/// `last` is the choice before. Where there is more than one safe set, a drain keeps its own.
pub fn choose(
    members: &Members,
    layout: &Layout,
    stored: Option<&PodDisruptionBudget>,
    last: Option<&Choice>,
) -> Choice {
    let mut situation = Situation::new(members, layout, stored);
    let Some(obstacle) = situation.obstacle() else {
        return Choice {
            budget: situation.one_at_a_time(),
            obstacle: "the first that is evicted, to see which are safe to go with it".to_owned(),
        };
    };

    let last_exemptions = match last.map(|choice| &choice.budget) {
        Some(DisruptionBudget::Only(exemptions)) => exemptions.clone(),
        _ => Exemptions::default(),
    };
    Choice {
        budget: DisruptionBudget::Only(situation.safe_together(&last_exemptions)),
        obstacle,
    }
}

struct Situation<'a> {
    members: &'a Members,
    layout: &'a Layout,
    /// The members that are up and have their data, with their pods.
    up: BTreeMap<MemberId, &'a Pod>,
    /// The members that hand-offs copy from.
    sources: BTreeSet<MemberId>,
    /// The members that the stored budget mistakes for evicted. Exempting them ends that.
    mistaken: Vec<MemberId>,
    margins: Margins,
}

impl<'a> Situation<'a> {
    fn new(members: &'a Members, layout: &'a Layout, stored: Option<&PodDisruptionBudget>) -> Self {
        let candidates = members.membership.candidates.iter();
        let up_names: BTreeSet<&str> = candidates
            .filter(|candidate| candidate.state == State::Up)
            .map(|candidate| candidate.member.name.as_str())
            .collect();

        let behind = layout.handoffs.iter().flat_map(|handoffs| &handoffs.behind);
        let behind: BTreeSet<MemberId> = behind.map(|replica| replica.member).collect();

        let mut up = BTreeMap::new();
        let mut is_up = vec![false; layout.members.len()];
        for pod in &members.pods {
            if up_names.contains(pod.name.as_str())
                && let Some(index) = layout.index_of(&pod.name)
                && !behind.contains(&(index as MemberId))
            {
                up.insert(index as MemberId, pod);
                is_up[index] = true;
            }
        }

        let is_mistaken = |pod: &Pod| {
            stored.and_then(|stored| eviction_of(pod, stored)) == Some(Eviction::OfPredecessor)
        };
        let mistaken = up
            .keys()
            .copied()
            .filter(|id| is_mistaken(up[id]))
            .collect();

        let handoffs = layout.handoffs_and_catch_ups();
        let sources = handoffs.flat_map(|handoff| handoff.sources.iter().copied());
        Self {
            members,
            layout,
            up,
            sources: sources.collect(),
            mistaken,
            margins: Margins::new(layout, &is_up),
        }
    }

    /// Why the budget cannot simply let any one member go.
    fn obstacle(&self) -> Option<String> {
        let layout = self.layout;
        let catching_up = layout.catch_ups().iter().flat_map(|copy| &copy.newcomers);
        let catching_up: BTreeSet<&str> = catching_up.map(|&id| layout.name_of(id)).collect();
        if !catching_up.is_empty() {
            return Some(format!("{} to catch up", describe::names(catching_up)));
        }

        let ids = 0..layout.members.len() as MemberId;
        let absent: Vec<&str> = ids
            .filter(|id| !self.up.contains_key(id) && self.margins.holds_any(*id))
            .map(|id| layout.name_of(id))
            .collect();
        if !absent.is_empty() {
            let names = describe::names(absent);
            return Some(format!("{names} to be up again, or to be replaced"));
        }

        if !self.mistaken.is_empty() {
            let names = describe::names(self.mistaken.iter().map(|&id| layout.name_of(id)));
            return Some(format!("Kubernetes to see that {names} has been replaced"));
        }
        if let count @ 1.. = layout.open_handoffs().len() {
            return Some(format!("{count} hand-offs to finish"));
        }
        if self.up.is_empty() || (layout.replicas > 1 && !self.margins.can_lose_any_one()) {
            return Some("each partition to have a replica to spare".to_owned());
        }

        // A budget that counts pods cannot tell a replacement that is Ready from one more to spare.
        let pods = self.members.pods.iter();
        let unsettled: Vec<&str> = pods
            .filter(|pod| pod.is_serving_while_terminating() || (pod.is_wanted() && !pod.is_up()))
            .map(|pod| pod.name.as_str())
            .collect();
        if !unsettled.is_empty() && !self.all_have_name_labels() {
            let names = describe::names(unsettled);
            return Some(format!("{names} to be Ready, or to have stopped"));
        }
        None
    }

    fn all_have_name_labels(&self) -> bool {
        self.up.values().all(|pod| has_name_label(pod))
    }

    fn one_at_a_time(&self) -> DisruptionBudget {
        if self.all_have_name_labels() {
            DisruptionBudget::OneOfNamed(self.up.values().map(|pod| pod.name.clone()).collect())
        } else {
            let wanted = self.members.pods.iter().filter(|pod| pod.is_wanted());
            DisruptionBudget::OneOfSelected(wanted.count())
        }
    }

    /// Takes members for as long as the partitions can bear it, from where a drain is likeliest.
    fn safe_together(&mut self, last: &Exemptions) -> Exemptions {
        let spec = &self.members.spec;
        let mut exemptions = Exemptions::default();
        for zone in self.zones_to_exempt_whole(last) {
            let in_zone = self.up.iter();
            let in_zone = in_zone.filter(|(_, pod)| zone_label_of(pod, spec) == Some(&zone));
            let ids: Vec<MemberId> = in_zone.map(|(&id, _)| id).collect();
            if self.try_lose(&ids) {
                exemptions.zones.insert(zone);
            }
        }

        let up = self.up.iter().map(|(&id, &pod)| (id, pod));
        let mut by_name: Vec<(MemberId, &Pod)> = up
            .filter(|(_, pod)| has_name_label(pod) && !exemptions.include(pod, spec))
            .collect();
        let disrupted = self.disrupted_domains();
        by_name.sort_by_cached_key(|&(id, pod)| {
            let domain = &self.layout.members[usize::from(id)].domain;
            let closeness = disrupted
                .iter()
                .map(|other| shared_tiers(domain, other))
                .max();
            (Reverse(closeness), !last.pods.contains(&pod.name), domain)
        });
        for (id, pod) in by_name {
            if self.try_lose(&[id]) {
                exemptions.pods.insert(pod.name.clone());
            }
        }
        exemptions
    }

    fn try_lose(&mut self, ids: &[MemberId]) -> bool {
        let is_source = ids.iter().any(|id| self.sources.contains(id));
        !is_source && self.margins.try_lose(ids)
    }

    /// The zones that are being drained, if some pods cannot be exempted by name.
    fn zones_to_exempt_whole(&self, last: &Exemptions) -> Vec<String> {
        let Some(tier) = zone_tier(&self.members.spec.topology) else {
            return Vec::new();
        };
        if self.all_have_name_labels() {
            return Vec::new();
        }
        let disrupted = self.disrupted_domains().into_iter();
        let mut zones: BTreeSet<&String> = disrupted.map(|domain| &domain[tier]).collect();
        zones.retain(|zone| !zone.is_empty() && !last.zones.contains(*zone));
        last.zones.iter().chain(zones).cloned().collect()
    }

    /// Where members have been lost or evicted.
    fn disrupted_domains(&self) -> BTreeSet<&'a [String]> {
        let candidates = self.members.membership.candidates.iter();
        let not_up = candidates.filter(|candidate| candidate.state != State::Up);
        let replaced = self
            .mistaken
            .iter()
            .map(|&id| &self.layout.members[usize::from(id)]);
        let members = not_up.map(|candidate| &candidate.member).chain(replaced);
        members.map(|member| &member.domain[..]).collect()
    }
}

fn shared_tiers(domain: &[String], other: &[String]) -> usize {
    let tiers = domain.iter().zip(other);
    tiers.take_while(|(ours, theirs)| ours == theirs).count()
}
