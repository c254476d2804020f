//! Members whose pods are ending for good. With `handoff`, each stays a source for as long as its
//! guard answers. Its `preStop` hook keeps its application running meanwhile.

use super::cluster_state::ClusterState;
use super::member::Entry;
use super::outlook::Outlook;
use crate::api::spec::RingSpec;
use crate::ring::catch_up::Need;
use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{Endpoint, Endpoints, Layout, MemberId, Termination};

/// A member that stopped before all its partitions were handed over.
#[derive(Clone, Debug, PartialEq)]
pub struct EarlyExit {
    pub pod: String,
    pub replicas_left: u32,
}

/// Marks each pod that is ending as `Leaving` or as `Stopping`, which is final.
pub fn mark_ending_pods(
    entries: &mut [Entry],
    spec: &RingSpec,
    layout: &Layout,
    previous: &Endpoints,
    cluster: &ClusterState<'_>,
) {
    let has_successor = entries.iter().any(Entry::can_take_replicas);
    let is_running = running_members(entries, layout);
    for entry in entries {
        let name = entry.endpoint.name.as_str();
        let (Some(pod), Some(last)) = (cluster.pods.get(name), previous.member(name)) else {
            continue;
        };
        // A StatefulSet at zero gets its table back, unless other members take it over.
        let will_not_return = entry.outlook == Outlook::NeverReturns
            || (entry.outlook == Outlook::ScaledToZero && has_successor);
        let is_ending = pod.terminating || (will_not_return && !pod.is_up());
        if !is_ending || !pod.selected || pod.instance != last.instance {
            continue;
        }

        let may_be_source = will_not_return
            && !pod.finished
            && last.termination != Some(Termination::Stopping)
            && !cluster.silent_guards.contains(&pod.instance);
        // Readiness says nothing of a terminating pod, which may lose it while it serves.
        let stays_up = pod.terminating && last.live_address().is_some();
        // One that was unready before may be broken, so it is used only if there is no other.
        let is_of_use = || {
            stays_up || last.is_leaving() || is_needed_as_source(name, spec, layout, &is_running)
        };

        entry.endpoint.termination = Some(Termination::Stopping);
        if may_be_source && is_of_use() {
            entry.endpoint.termination = Some(Termination::Leaving);
            entry.candidate.incarnation = Some(pod.incarnation());
            if stays_up {
                entry.endpoint.down_since = None;
            }
        }
    }
}

/// By their ids in the layout.
fn running_members(entries: &[Entry], layout: &Layout) -> Vec<bool> {
    let mut is_running = vec![false; layout.members.len()];
    for entry in entries {
        if let Some(index) = layout.index_of(&entry.endpoint.name) {
            is_running[index] = entry.candidate.incarnation.is_some();
        }
    }
    is_running
}

/// Whether the members that are running lack some partition's writes without this one.
fn is_needed_as_source(name: &str, spec: &RingSpec, layout: &Layout, is_running: &[bool]) -> bool {
    let Some(member) = layout.index_of(name).map(|index| index as MemberId) else {
        return false;
    };
    let mut rows = layout.table.rows().enumerate();
    rows.any(|(partition, row)| {
        let is_fit_source = |&&id: &&MemberId| {
            is_running[usize::from(id)] && layout.need(partition, id) != Some(Need::Refill)
        };
        let sources = row.iter().filter(is_fit_source);
        let others_suffice = match layout.write_of(partition).unwrap_or(spec.routing.write) {
            Write::Primary => row.first() != Some(&member),
            Write::Quorum => sources.count() >= Write::Quorum.needed(row.len()),
            Write::All => sources.count() > 0,
        };
        contains(row, member) && !others_suffice
    })
}

/// Those that have ended since `previous`, while there was a member to hand to.
pub fn early_exits(entries: &[Entry], previous: &Endpoints, layout: &Layout) -> Vec<EarlyExit> {
    let has_ended = |entry: &&Entry| {
        let last = previous.member(&entry.endpoint.name);
        last.is_some_and(Endpoint::is_leaving)
            && entry.candidate.incarnation.is_none()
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
