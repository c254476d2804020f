//! Lets a member that is at its cap take a hot replica, by moving a cold one away.
//!
//! The members that have the least traffic are often those that hold the most, since they were
//! given the partitions that hot members shed.

use super::loaded_table::LoadedTable;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row};

/// How many of its coldest replicas are tried, as the spread may leave some nowhere to go.
const MAX_CANDIDATES: usize = 8;

/// Returns whether `member` may now be given a part of this many requests.
pub fn make_room(loaded: &mut LoadedTable<'_>, member: MemberId, requests: f64) -> bool {
    if loaded.is_under_cap(member) {
        return true;
    }
    if !loaded.may_receive(member) {
        return false;
    }
    // Two moves are not worth a smaller gain.
    let Some((partition, row)) = cold_replica_to_move(loaded, member, requests / 2.0) else {
        loaded.exchanges.record_failure(member);
        return false;
    };
    loaded.set_row(partition, &row);
    loaded.exchanges.record_success();
    true
}

/// A partition in which `member` has at most `max_requests`, and its row without that member.
fn cold_replica_to_move(
    loaded: &LoadedTable<'_>,
    member: MemberId,
    max_requests: f64,
) -> Option<(usize, Row)> {
    let mut cold = Vec::new();
    for (partition, row) in loaded.table.rows().enumerate() {
        if contains(row, member) && row == loaded.current.row(partition) {
            cold.push((loaded.model.part_of(partition, row, member), partition));
        }
    }
    cold.retain(|&(requests, partition)| {
        let is_waiting = loaded.exchanges.waiting.contains_key(&partition);
        requests <= max_requests && !is_waiting && loaded.may_change(partition)
    });
    cold.sort_by(|left, right| left.0.total_cmp(&right.0));

    let loads = &loaded.loads;
    let mut receivers: Vec<MemberId> = loads.active().collect();
    receivers.retain(|&one| loaded.members.is_up(one) && loaded.is_under_cap(one));
    receivers.sort_by(|&left, &right| loads.ratio(left).total_cmp(&loads.ratio(right)));

    cold.iter()
        .take(MAX_CANDIDATES)
        .find_map(|&(_, partition)| {
            let mut rows = receivers.iter();
            let row = rows.find_map(|&to| loaded.row_after_move(partition, member, to))?;
            Some((partition, row))
        })
}
