//! Keeps a member that is going away up, for as long as some partition cannot do without it. A
//! Service likewise uses terminating pods when it has no others.

use super::member::{Entry, Shutdown};
use crate::api::spec::RingSpec;
use crate::ring::routing::{Failover, Write};
use crate::ring::{Layout, Termination};
use std::collections::BTreeSet;

pub fn keep_needed_members_up(entries: &mut [Entry], spec: &RingSpec, layout: &Layout) {
    let is_stopping = |entry: &Entry| entry.shutdown != Shutdown::NotUnderWay;
    if !entries.iter().any(is_stopping) {
        return;
    }
    let needed = needed_members(entries, spec, layout);
    let can_repair = entries.iter().any(Entry::can_take_replicas);
    // A hand-off takes time, unless there is no other replica to copy from.
    let repair_is_instant = can_repair && (spec.handoff.is_none() || spec.replicas == 1);
    let has_stand_ins = can_repair
        && spec.routing.failover == Failover::Anywhere
        && spec.routing.write == Write::Primary;

    for entry in entries {
        let stays_up = match entry.shutdown {
            Shutdown::Serving => entry.is_gone() || !has_stand_ins,
            // Its repair is the very next write, and sidecars must not be left with nobody between.
            Shutdown::JustStopped => entry.is_gone() && repair_is_instant,
            Shutdown::NotUnderWay => false,
        };
        let endpoint = &mut entry.endpoint;
        if stays_up && !endpoint.is_leaving() && needed.contains(endpoint.name.as_str()) {
            endpoint.down_since = None;
            endpoint.termination = spec.handoff.is_some().then_some(Termination::Stopping);
        }
    }
}

/// The members of each row that has too few up to serve both reads and writes.
pub fn needed_members<'a>(
    entries: &[Entry],
    spec: &RingSpec,
    layout: &'a Layout,
) -> BTreeSet<&'a str> {
    let mut is_up = vec![false; layout.members.len()];
    for entry in entries {
        if let Some(index) = layout.index_of(&entry.endpoint.name) {
            is_up[index] = entry.is_up();
        }
    }

    let mut is_needed = vec![false; layout.members.len()];
    for (partition, row) in layout.table.rows().enumerate() {
        let write = layout.write_of(partition).unwrap_or(spec.routing.write);
        let up = row.iter().filter(|&&id| is_up[usize::from(id)]).count();
        let needed = if up < write.needed(row.len()) {
            row
        } else if spec.routing.failover == Failover::None {
            &row[..1]
        } else {
            &[]
        };
        for &id in needed {
            is_needed[usize::from(id)] = true;
        }
    }

    let members = layout.members.iter().zip(is_needed);
    members
        .filter(|&(_, is_needed)| is_needed)
        .map(|(member, _)| member.name.as_str())
        .collect()
}
