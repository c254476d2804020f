//! What a decoded ring must satisfy. The planner and the proxy index and add without checking
//! again, and a checksum only shows that the bytes are as they were written.

use super::error::{Error, require};
use crate::ring::duration::Millis;
use crate::ring::endpoints::Endpoints;
use crate::ring::layout::handoff::{Handoff, Handoffs};
use crate::ring::layout::{Layout, is_valid_weight};
use crate::ring::load::{LoadState, MeasuredLoad};
use crate::ring::owners::{MAX_LEASE, MIN_LEASE, Owners, Ownership};
use crate::ring::table::{MAX_PARTITIONS, MAX_REPLICAS, MemberId, VACANT, has_duplicate};
use std::ops::Range;

/// The whole numbers that a JSON reader can hold exactly.
const VERSIONS: Range<u64> = 1..1 << 53;
/// Far enough from the ends of `Millis` that sums of times and durations cannot overflow.
const TIMES: Range<Millis> = -(1 << 50)..1 << 50;

const INVALID_ROW: &str = "a row names a member twice, or one that is not listed";
const UNSORTED_MEMBERS: &str = "its members are not sorted";

/// The fields that can be checked before the table is unpacked.
pub fn layout_header(layout: &Layout) -> Result<(), Error> {
    let members = &layout.members;
    require(
        (1..=MAX_REPLICAS).contains(&layout.replicas),
        "replicas is out of range",
    )?;
    require(
        VERSIONS.contains(&layout.version),
        "version is out of range",
    )?;
    require(
        members.len() < usize::from(VACANT),
        "it has too many members",
    )?;
    require(
        members.is_sorted_by(|a, b| a.name < b.name),
        UNSORTED_MEMBERS,
    )?;
    require(
        layout.due.len() == members.len(),
        "not every member has a due",
    )?;

    for member in members {
        require(is_valid_weight(member.weight), "a weight is out of range")?;
        let has_every_tier = member.domain.len() == layout.topology.len();
        require(has_every_tier, "a domain does not fit the topology")?;
    }
    if let Some(load) = &layout.load {
        load_state(load)?;
    }
    time(layout.forgotten_until)
}

fn load_state(load: &LoadState) -> Result<(), Error> {
    let is_in_range = |replicas| (1..=MAX_REPLICAS).contains(&replicas);
    require(
        load.max_replicas.is_none_or(is_in_range),
        "load.maxReplicas is out of range",
    )?;
    require(
        load.joining.is_sorted(),
        "the members that are joining are not sorted",
    )
}

pub fn rows(layout: &Layout) -> Result<(), Error> {
    let member_count = layout.members.len();
    let all_valid = layout
        .table
        .rows()
        .all(|row| is_valid_row(row, member_count));
    require(all_valid, INVALID_ROW)
}

pub fn history(layout: &Layout) -> Result<(), Error> {
    for step in &layout.history {
        for usage in [&step.moves, &step.primaries] {
            // The list is sorted, so its last entry is its highest.
            let highest = usage.partitions.last();
            let exists = highest.is_none_or(|&partition| has_partition(layout, partition));
            require(exists, "a step names no partition")?;
        }
        time(step.at)?;
    }
    Ok(())
}

pub fn handoffs(layout: &Layout) -> Result<(), Error> {
    let Some(handoffs) = &layout.handoffs else {
        return Ok(());
    };
    let covers_table = handoffs.changes.len() == layout.table.partitions();
    require(covers_table, "not every partition has its changes")?;

    for list in [&handoffs.open, &handoffs.catch_ups] {
        let is_sorted = list.is_sorted_by(|a, b| a.partition < b.partition);
        require(is_sorted, "its hand-offs are not sorted")?;
    }

    for &partition in handoffs.losses.iter().flat_map(|loss| &loss.partitions) {
        require(
            has_partition(layout, partition),
            "a loss names no partition",
        )?;
    }
    for handoff in layout.handoffs_and_catch_ups() {
        open_handoff(layout, handoff)?;
    }
    for newcomer in handoffs.failing.values() {
        time(newcomer.retry_at)?;
    }
    catch_ups(layout, handoffs)
}

fn catch_ups(layout: &Layout, handoffs: &Handoffs) -> Result<(), Error> {
    let behind = &handoffs.behind;
    let is_sorted = behind.is_sorted_by_key(|replica| replica.partition);
    require(is_sorted, "the replicas that are behind are not sorted")?;

    for replica in behind {
        let exists = replica.partition < layout.table.partitions()
            && layout
                .table
                .row(replica.partition)
                .contains(&replica.member);
        require(exists, "a replica that is behind does not exist")?;
    }
    for catch_up in &handoffs.catch_ups {
        let keeps_row = catch_up.to == layout.table.row(catch_up.partition);
        let is_alone = layout.handoff(catch_up.partition).is_none();
        require(keeps_row && is_alone, "a catch-up changes a row")?;
    }
    let starts = handoffs.catch_up_starts.values();
    starts
        .filter_map(|start| start.returned_at)
        .try_for_each(time)
}

fn open_handoff(layout: &Layout, handoff: &Handoff) -> Result<(), Error> {
    let has_destination = handoff.partition < layout.table.partitions() && !handoff.to.is_empty();
    require(has_destination, "a hand-off leads nowhere")?;

    for row in [&handoff.to, &handoff.newcomers, &handoff.sources] {
        let is_valid = row.len() <= MAX_REPLICAS && is_valid_row(row, layout.members.len());
        require(is_valid, INVALID_ROW)?;
    }

    let current_row = layout.table.row(handoff.partition);
    let sources_hold_it = is_subset(&handoff.sources, current_row);
    let newcomers_gain_it = is_subset(&handoff.newcomers, &handoff.to);
    require(
        sources_hold_it && newcomers_gain_it,
        "a hand-off names a stranger",
    )?;

    if let Some(copy) = handoff.copy {
        time(copy.at)?;
        time(copy.timer.map_or(copy.at, |timer| timer.since))?;
    }
    time(handoff.began_at)
}

pub fn endpoints(endpoints: &Endpoints) -> Result<(), Error> {
    let members = &endpoints.members;
    require(
        members.is_sorted_by(|a, b| a.name < b.name),
        UNSORTED_MEMBERS,
    )?;

    let down_times = members.iter().filter_map(|member| member.down_since);
    let missing_times = members.iter().filter_map(|member| member.missing_since);
    let return_times = members.iter().filter_map(|member| member.returned_at);
    let member_times = down_times.chain(missing_times).chain(return_times);
    let ring_times = [endpoints.rolling_since, endpoints.cold_start_at];
    for since in member_times.chain(ring_times.into_iter().flatten()) {
        time(since)?;
    }
    Ok(())
}

pub fn owners(owners: &Owners) -> Result<(), Error> {
    let leases = [
        MIN_LEASE.millis(),
        owners.lease,
        owners.longest_lease,
        MAX_LEASE.millis(),
    ];
    require(leases.is_sorted(), "a lease is out of range")?;
    let counters_have_room = VERSIONS.contains(&owners.last_epoch.max(owners.revision));
    require(counters_have_room, "its epoch or revision is out of range")?;
    let is_known = owners.grants().all(|(_, it)| it.epoch <= owners.last_epoch);
    require(is_known, "an owner's epoch is above the last")?;

    let mut times = owners
        .partitions
        .iter()
        .filter_map(Ownership::unowned_since);
    times.try_for_each(time)
}

/// Even then, it may name members and partitions that the table lacks, as it is of another moment.
pub fn is_valid_load(load: &MeasuredLoad) -> bool {
    let partitions_can_exist = load.hot.iter().all(|hot| hot.partition < MAX_PARTITIONS);
    let of_partitions = load.hot.iter().flat_map(|hot| [hot.reads, hot.writes]);
    let mut figures = load.members.values().copied().chain(of_partitions);
    partitions_can_exist && figures.all(|shares| shares >= 0.0)
}

fn time(time: Millis) -> Result<(), Error> {
    require(TIMES.contains(&time), "a time is out of range")
}

fn has_partition(layout: &Layout, partition: u32) -> bool {
    (partition as usize) < layout.table.partitions()
}

fn is_valid_row(row: &[MemberId], member_count: usize) -> bool {
    let all_listed = row.iter().all(|&member| usize::from(member) < member_count);
    all_listed && !has_duplicate(row)
}

fn is_subset(members: &[MemberId], of: &[MemberId]) -> bool {
    members.iter().all(|member| of.contains(member))
}
