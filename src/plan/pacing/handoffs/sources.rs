//! Whom a copy is taken from. That depends on `write`, which decides who has every write.

use super::partition::Partition;
use crate::plan::model::member_index::MemberIndex;
use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row};

pub enum Sources {
    /// Between them, these have every acknowledged write that the newcomers need.
    Complete(Row),
    /// Those that have every write are down, and may return.
    Down,
    /// These are all that is left, and they may lack writes.
    Partial(Row),
}

/// For a hand-off that leads to the row `to`.
pub fn for_handoff(partition: &Partition, to: &[MemberId], members: &MemberIndex) -> Sources {
    let at_least = |needed: usize, usable: Row| {
        let enough = (usable.len() >= needed).then_some(usable);
        replaced_members(partition, to, &usable).or(enough)
    };
    let complete = |usable: Row| match partition.write {
        Write::Primary => {
            let primary = partition.row.get(..1)?;
            contains(&usable, primary[0]).then(|| Row::from(primary))
        }
        Write::Quorum => at_least(Write::Quorum.needed(partition.row.len()), usable),
        Write::All => at_least(1, usable),
    };
    choose(partition, members, complete)
}

/// For a catch-up or a refill. A member that catches up is among its own sources, as it has all
/// that it ever took.
pub fn for_catch_up(partition: &Partition, members: &MemberIndex) -> Sources {
    let row = &partition.row;
    let complete = |usable: Row| {
        let has_every_write = match partition.write {
            Write::Primary => row.first().is_some_and(|&first| contains(&usable, first)),
            Write::All if partition.refilling.is_empty() => !usable.is_empty(),
            // Half of a row has a member of every majority.
            Write::Quorum | Write::All => 2 * usable.len() >= row.len(),
        };
        has_every_write.then_some(usable)
    };
    choose(partition, members, complete)
}

/// `complete` picks, from the members that it is given, some that have every write.
fn choose(
    partition: &Partition,
    members: &MemberIndex,
    complete: impl Fn(Row) -> Option<Row>,
) -> Sources {
    let is_fit = |member| !contains(&partition.refilling, member);
    let usable = partition.members_where(|member| is_fit(member) && members.is_reachable(member));
    if let Some(sources) = complete(usable) {
        return Sources::Complete(sources);
    }

    let may_return = |member| members.is_reachable(member) || members.is_down(member);
    if complete(partition.members_where(|member| is_fit(member) && may_return(member))).is_some() {
        return Sources::Down;
    }
    Sources::Partial(partition.members_where(|member| members.is_reachable(member)))
}

/// A newcomer that takes another's place needs only what that member had. But it serves reads, so
/// it must not inherit the gaps of one that is behind.
fn replaced_members(partition: &Partition, to: &[MemberId], usable: &[MemberId]) -> Option<Row> {
    let replaced = Row::difference(&partition.row, to);
    let takes_their_place = !replaced.is_empty() && to.len() <= partition.row.len();
    let is_good = |&member: &MemberId| contains(usable, member) && !partition.is_behind(member);
    (takes_their_place && replaced.iter().all(is_good)).then_some(replaced)
}
