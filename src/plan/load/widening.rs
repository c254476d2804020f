//! Gives a partition with hot reads more members, and takes them away as it cools.
//!
//! The thresholds for the two lie well apart, so that no row goes to and fro.

use super::delivery::Delivery;
use super::loaded_table::LoadedTable;
use crate::plan::model::member_index::MemberIndex;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row, Table};

/// A row is widened until each member's reads of it are at most this much of the mean share. That
/// leaves the member room for other partitions.
const WIDE_ENOUGH: f64 = 0.5;

/// A partition needs this many times the mean partition's reads to be widened, however much of a
/// share that is. So uniform traffic widens nothing in a table with few partitions.
const HOT_OVER_MEAN: f64 = 2.0;
const COLD_OVER_MEAN: f64 = 1.5;

/// A row's extra members are chosen among this many of the least loaded.
const MAX_CANDIDATES: usize = 32;

/// Which rows are widened.
#[derive(Clone, Copy)]
pub enum Heated {
    /// One member's reads of it are more than a whole share, so nothing else can help.
    BeyondAnyMember,
    /// One of its members is over its share.
    OnBusyMember,
}

/// How far a partition must have cooled for its row to be narrowed.
#[derive(Clone, Copy)]
enum Cooled {
    /// That is reason enough to change the table.
    Clearly,
    /// It is narrowed only along with other changes.
    Somewhat,
}

pub fn widen(loaded: &mut LoadedTable<'_>, heated: Heated, aim: f64) {
    let delivery = loaded.delivery;
    let Some(max_replicas) = delivery.max_replicas else {
        return;
    };
    for partition in hot_partitions(delivery) {
        let row = loaded.table.row(partition);
        let is_heated = match heated {
            Heated::BeyondAnyMember => {
                delivery.most_reads(partition, row) > delivery.mean_share * (1.0 + aim)
            }
            Heated::OnBusyMember => row.iter().any(|&one| loaded.loads.ratio(one) > 1.0 + aim),
        };
        if is_heated && loaded.may_change(partition) {
            widen_row(loaded, partition, max_replicas);
        }
    }
}

/// Those that may need widening, hottest first.
fn hot_partitions(delivery: &Delivery<'_>) -> Vec<usize> {
    let reads = &delivery.traffic.reads;
    let threshold = f64::max(
        WIDE_ENOUGH * delivery.mean_share,
        HOT_OVER_MEAN * delivery.mean_reads,
    );
    let mut hot: Vec<usize> = (0..reads.len())
        .filter(|&one| reads[one] > threshold)
        .collect();
    hot.sort_by(|&left, &right| reads[right].total_cmp(&reads[left]));
    hot
}

fn widen_row(loaded: &mut LoadedTable<'_>, partition: usize, max_replicas: usize) {
    let delivery = loaded.delivery;
    let limit = read_limit(delivery, partition);
    let needed = (delivery.traffic.reads[partition] / limit).ceil() as usize;
    let part = delivery.traffic.reads[partition] / needed.min(max_replicas) as f64;

    let mut row = Row::from(loaded.table.row(partition));
    let is_too_narrow =
        |row: &Row| row.len() < max_replicas && delivery.most_reads(partition, row) > limit;
    if !is_too_narrow(&row) {
        return;
    }

    let candidates: Vec<MemberId> = loaded
        .receivers_of_large(part)
        .take(MAX_CANDIDATES)
        .collect();
    while is_too_narrow(&row)
        && let Some(member) = extra_member(loaded, &row, &candidates, part)
    {
        row.push(member);
    }
    if row.len() > loaded.table.row(partition).len() {
        loaded.set_row(partition, &row);
    }
}

/// Of the candidates that can make room for `part`, the one that crowds the row least. If none can,
/// the best of the others.
fn extra_member(
    loaded: &LoadedTable<'_>,
    row: &Row,
    candidates: &[MemberId],
    part: f64,
) -> Option<MemberId> {
    let loads = &loaded.loads;
    let has_room =
        |&member: &MemberId| loads.large_ratio(member) + part / loads.share(member) <= 1.0;
    let crowding = |&member: &MemberId| {
        let mut widened = *row;
        widened.push(member);
        loaded.members.crowding(&widened)
    };
    let mut unused = candidates
        .iter()
        .copied()
        .filter(|&one| !contains(row, one));
    let with_room = unused.clone().filter(has_room);
    with_room.min_by_key(crowding).or_else(|| unused.next())
}

/// The most reads of a partition that one member should take. Widening gains nothing once an extra
/// member would take more writes than it takes reads.
fn read_limit(delivery: &Delivery<'_>, partition: usize) -> f64 {
    let writes = delivery.writes_to_extra_member(partition);
    writes.max(WIDE_ENOUGH * delivery.mean_share)
}

pub fn narrow(loaded: &mut LoadedTable<'_>) {
    let delivery = loaded.delivery;
    let widened: Vec<usize> = loaded.table.rows_longer_than(delivery.replicas).collect();
    for partition in widened {
        let before = Row::from(loaded.table.row(partition));
        let mut row = &before[..];
        while is_too_wide(delivery, partition, row, Cooled::Somewhat) {
            row = &row[..row.len() - 1];
        }
        if row.len() < before.len() && loaded.may_change(partition) {
            loaded.set_row(partition, row);
        }
    }
}

pub fn has_cold_row(table: &Table, members: &MemberIndex, delivery: &Delivery<'_>) -> bool {
    table.rows_longer_than(delivery.replicas).any(|partition| {
        let row = table.row(partition);
        let all_are_up = row.iter().all(|&member| members.is_up(member));
        all_are_up && is_too_wide(delivery, partition, row, Cooled::Clearly)
    })
}

/// Whether a row would do without its last member.
fn is_too_wide(
    delivery: &Delivery<'_>,
    partition: usize,
    row: &[MemberId],
    cooled: Cooled,
) -> bool {
    if !delivery.is_widened(row) {
        return false;
    }
    let fraction_of_limit = match cooled {
        Cooled::Clearly => 0.5,
        Cooled::Somewhat => 0.8,
    };
    let reads_if_narrowed = delivery.most_reads(partition, &row[..row.len() - 1]);
    reads_if_narrowed <= fraction_of_limit * read_limit(delivery, partition)
        || delivery.traffic.reads[partition] <= COLD_OVER_MEAN * delivery.mean_reads
}
