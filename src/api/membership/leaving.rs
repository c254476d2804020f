//! Members whose pods are terminating for good. With `handoff`, each stays up, and a source, for as
//! long as its guard answers. Its `preStop` hook keeps its application running meanwhile.

use super::cluster_state::ClusterState;
use super::member::Entry;
use super::outlook::Outlook;
use crate::api::pod::Pod;
use crate::ring::{Endpoint, Endpoints, Layout, Termination};

/// A member that stopped before all its partitions were handed over.
#[derive(Clone, Debug, PartialEq)]
pub struct EarlyExit {
    pub pod: String,
    pub replicas_left: u32,
}

pub fn keep_leaving_members_up(
    entries: &mut [Entry],
    previous: &Endpoints,
    cluster: &ClusterState<'_>,
) {
    let has_heir = entries.iter().any(Entry::can_take_replicas);
    for entry in entries {
        // A StatefulSet at zero gets its table back, unless other members take it over.
        let will_not_return = entry.outlook == Outlook::NeverReturns
            || (entry.outlook == Outlook::ScaledToZero && has_heir);
        let name = entry.endpoint.name.as_str();
        if will_not_return
            && let Some(pod) = cluster.pods.get(name)
            && let Some(last) = previous.member(name)
            && is_still_running(pod, last)
            && !cluster.silent_guards.contains(&pod.instance)
        {
            entry.candidate.incarnation = Some(pod.incarnation());
            entry.endpoint.down_since = None;
            entry.endpoint.termination = Some(Termination::Leaving);
        }
    }
}

/// Readiness says nothing here, as a terminating pod may lose it while it serves.
fn is_still_running(pod: &Pod, last: &Endpoint) -> bool {
    let was_let_go = last.down_since.is_some() || last.termination == Some(Termination::Stopping);
    let is_terminating = pod.selected && pod.terminating && !pod.finished;
    is_terminating && pod.instance == last.instance && !was_let_go
}

/// Those that have ended since `previous`, while there was a member to hand to.
pub fn early_exits(entries: &[Entry], previous: &Endpoints, layout: &Layout) -> Vec<EarlyExit> {
    let has_ended = |entry: &&Entry| {
        let last = previous.member(&entry.endpoint.name);
        last.is_some_and(Endpoint::is_leaving)
            && !entry.endpoint.is_leaving()
            && entry.outlook != Outlook::Returns
    };
    let ended: Vec<&Entry> = entries.iter().filter(has_ended).collect();
    if ended.is_empty() || !entries.iter().any(Entry::can_take_replicas) {
        return Vec::new();
    }

    let held = layout.table.replica_counts(layout.members.len());
    let exits = ended.into_iter().filter_map(|entry| {
        let pod = entry.endpoint.name.clone();
        let replicas_left = held[layout.index_of(&pod)?];
        (replicas_left > 0).then_some(EarlyExit { pod, replicas_left })
    });
    exits.collect()
}
