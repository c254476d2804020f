//! Gives a partition with hot reads more members, and takes them away as it cools.
//!
//! The thresholds for the two lie well apart, so that no row goes to and fro.

use super::light_members::best_start;
use super::loaded_table::LoadedTable;
use super::making_room::make_room;
use super::request_model::RequestModel;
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
pub enum WidenWhen {
    /// One member's reads of it are more than a whole share. Or it is busy and partly widened:
    /// changes of primary would then undo the room that was made for its next members.
    NothingElseWillDo,
    /// One of its members is over its share.
    MemberIsBusy,
}

/// How far a partition must have cooled for its row to be narrowed.
#[derive(Clone, Copy)]
enum NarrowWhen {
    /// That is reason enough to change the table.
    Cold,
    /// It is narrowed only along with other changes.
    Cooling,
}

pub fn widen(loaded: &mut LoadedTable<'_>, when: WidenWhen, aim: f64) {
    let model = loaded.model;
    let Some(max_replicas) = model.max_replicas else {
        return;
    };
    for partition in partitions_with_hot_reads(model) {
        let row = loaded.table.row(partition);
        let is_too_hot = model.most_reads(partition, row) > model.mean_share * (1.0 + aim);
        let is_busy = row.iter().any(|&one| loaded.loads.ratio(one) > 1.0 + aim);
        let needs_widening = match when {
            WidenWhen::NothingElseWillDo => is_too_hot || (is_busy && model.is_widened(row)),
            WidenWhen::MemberIsBusy => is_busy,
        };
        if needs_widening && loaded.may_change(partition) {
            widen_row(loaded, partition, max_replicas);
        }
    }
}

/// Those that may need widening, hottest first.
fn partitions_with_hot_reads(model: &RequestModel<'_>) -> Vec<usize> {
    let reads = &model.traffic.reads;
    let threshold = f64::max(
        WIDE_ENOUGH * model.mean_share,
        HOT_OVER_MEAN * model.mean_reads,
    );
    let mut hot: Vec<usize> = (0..reads.len())
        .filter(|&one| reads[one] > threshold)
        .collect();
    hot.sort_by(|&left, &right| reads[right].total_cmp(&reads[left]));
    hot
}

fn widen_row(loaded: &mut LoadedTable<'_>, partition: usize, max_replicas: usize) {
    let model = loaded.model;
    let limit = read_limit(model, partition);
    let needed = (model.traffic.reads[partition] / limit).ceil() as usize;
    let part = model.traffic.reads[partition] / needed.min(max_replicas) as f64;

    let before = Row::from(loaded.table.row(partition));
    let is_too_narrow =
        |row: &Row| row.len() < max_replicas && model.most_reads(partition, row) > limit;
    if !is_too_narrow(&before) {
        return;
    }

    let candidates: Vec<MemberId> = loaded
        .receivers_of_large(part)
        .take(MAX_CANDIDATES)
        .collect();
    let mut widest = before;
    while is_too_narrow(&widest)
        && let Some(member) = extra_member(loaded, &widest, &candidates, part)
    {
        widest.push(member);
    }

    let mut row = before;
    let wanted = best_start(loaded, partition, &widest);
    for &member in wanted.iter().skip(before.len()) {
        if make_room(loaded, member, part) {
            row.push(member);
        }
    }
    if row.len() > before.len() {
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
fn read_limit(model: &RequestModel<'_>, partition: usize) -> f64 {
    let writes = model.writes_to_extra_member(partition);
    writes.max(WIDE_ENOUGH * model.mean_share)
}

pub fn narrow(loaded: &mut LoadedTable<'_>) {
    let model = loaded.model;
    let widened: Vec<usize> = loaded.table.rows_longer_than(model.replicas).collect();
    for partition in widened {
        let before = Row::from(loaded.table.row(partition));
        let mut row = &before[..];
        while is_too_wide(model, partition, row, NarrowWhen::Cooling) {
            row = &row[..row.len() - 1];
        }
        if row.len() < before.len() && loaded.may_change(partition) {
            loaded.set_row(partition, row);
        }
    }
}

pub fn has_cold_row(table: &Table, members: &MemberIndex, model: &RequestModel<'_>) -> bool {
    table.rows_longer_than(model.replicas).any(|partition| {
        let row = table.row(partition);
        let all_are_up = row.iter().all(|&member| members.is_up(member));
        all_are_up && is_too_wide(model, partition, row, NarrowWhen::Cold)
    })
}

/// Whether a row would do without its last member.
fn is_too_wide(
    model: &RequestModel<'_>,
    partition: usize,
    row: &[MemberId],
    when: NarrowWhen,
) -> bool {
    if !model.is_widened(row) {
        return false;
    }
    let fraction_of_limit = match when {
        NarrowWhen::Cold => 0.5,
        NarrowWhen::Cooling => 0.8,
    };
    let reads_if_narrowed = model.most_reads(partition, &row[..row.len() - 1]);
    reads_if_narrowed <= fraction_of_limit * read_limit(model, partition)
        || model.traffic.reads[partition] <= COLD_OVER_MEAN * model.mean_reads
}
