//! Chooses the next change to one row, on its way to its target.

use super::budget::Allowance;
use crate::plan::model::member_index::MemberIndex;
use crate::ring::table::{contains, promote};
use crate::ring::{MemberId, Row};

/// Replaces, adds or drops one replica.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Move {
    leaving: Option<MemberId>,
    pub arriving: Option<MemberId>,
}

impl Move {
    /// The row after this move. If its primary leaves, `target_primary` takes over where it can.
    pub fn apply(self, row: &[MemberId], target_primary: MemberId) -> Row {
        let mut moved = self.members_after(row);
        if self.leaving == row.first().copied() {
            promote(&mut moved, target_primary);
        }
        moved
    }

    fn members_after(self, row: &[MemberId]) -> Row {
        let staying = row
            .iter()
            .copied()
            .filter(|&member| Some(member) != self.leaving);
        staying.chain(self.arriving).collect()
    }
}

/// What is undesirable about a move. The fields are compared in order, and the least move is best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Drawbacks {
    /// The row would be more crowded than it is, and than its target is.
    worsens_spread: bool,
    /// A row grows before it swaps a member,
    removes_a_member: bool,
    /// and swaps before it shrinks.
    shrinks: bool,
    crowding: u64,
    /// The primary would leave before the target's primary is there.
    needs_interim_primary: bool,
    delays_target_primary: bool,
}

/// The best move toward `target` that the members' health and their own limits allow.
pub fn best_move(
    row: &[MemberId],
    target: &[MemberId],
    members: &MemberIndex,
    allowance: &Allowance,
) -> Option<Move> {
    let must_leave = Row::difference(row, target);
    let must_arrive = Row::difference(target, row);

    // A row that has a member down keeps its live replicas.
    let is_degraded = row.iter().any(|&member| !members.is_up(member));
    let may_leave = only(&must_leave, |member| !is_degraded || !members.is_up(member));
    let may_arrive = only(&must_arrive, |member| {
        members.is_up(member) && allowance.has_room_at(member)
    });

    // A short row may just add a member, and a long row just drop one.
    let leavers = choices(&may_leave, row.len(), target.len());
    let arrivers = choices(&may_arrive, target.len(), row.len());
    let moves = leavers.flat_map(|leaving| {
        arrivers
            .clone()
            .map(move |arriving| Move { leaving, arriving })
    });

    let max_crowding = members.crowding(row).max(members.crowding(target));
    let ranked = moves.map(|next| (drawbacks(next, row, target[0], members, max_crowding), next));
    let (drawbacks, best) = ranked.min()?;

    // A better move is worth waiting for. But where members drain, there may be none at all.
    let some_are_held_up =
        may_leave.len() < must_leave.len() || may_arrive.len() < must_arrive.len();
    if drawbacks.worsens_spread && some_are_held_up {
        return None;
    }
    Some(best)
}

/// Each of `members`, and then nobody if the row that they are from is the shorter one.
fn choices(
    members: &[MemberId],
    row_length: usize,
    other_length: usize,
) -> impl Iterator<Item = Option<MemberId>> + Clone {
    let nobody: &[Option<MemberId>] = if row_length < other_length {
        &[None]
    } else {
        &[]
    };
    members
        .iter()
        .copied()
        .map(Some)
        .chain(nobody.iter().copied())
}

fn drawbacks(
    next: Move,
    row: &[MemberId],
    target_primary: MemberId,
    members: &MemberIndex,
    max_crowding: u64,
) -> Drawbacks {
    let after = next.members_after(row);
    let crowding = members.crowding(&after);
    let primary_leaves = next.leaving.is_some() && next.leaving == row.first().copied();
    Drawbacks {
        worsens_spread: crowding > max_crowding,
        removes_a_member: next.leaving.is_some(),
        shrinks: next.arriving.is_none(),
        crowding,
        needs_interim_primary: primary_leaves && !contains(&after, target_primary),
        delays_target_primary: next.arriving != Some(target_primary),
    }
}

/// The row with its members that are gone replaced from `target`, or dropped if `target` is
/// shorter. `None` if no member is gone.
pub fn repaired_row(row: &[MemberId], target: &[MemberId], members: &MemberIndex) -> Option<Row> {
    let mut repaired = only(row, |member| !members.is_gone(member));
    if repaired.len() == row.len() {
        return None;
    }
    let primary_is_gone = repaired.first() != row.first();

    while repaired.len() < row.len().min(target.len()) {
        // Spread comes first, then a member that is up, then the target's primary.
        let preference = |&member: &MemberId| {
            let mut with_member = repaired;
            with_member.push(member);
            (
                members.crowding(&with_member),
                !members.is_up(member),
                member != target[0],
            )
        };
        let candidates = Row::difference(target, &repaired);
        let Some(replacement) = candidates.iter().copied().min_by_key(preference) else {
            break;
        };
        repaired.push(replacement);
    }

    if primary_is_gone {
        promote(&mut repaired, target[0]);
    }
    Some(repaired)
}

/// A member that is leaving cannot wait for the members that the target gives its data to. Those
/// that cannot gain it now are replaced or left out, and a later move corrects that.
pub fn hurried_repair(
    partition: usize,
    row: &[MemberId],
    repaired: Row,
    members: &MemberIndex,
    can_gain: impl Fn(MemberId) -> bool,
) -> Row {
    if !row.iter().any(|&member| members.is_leaving(member)) {
        return repaired;
    }

    let mut hurried = only(&repaired, |member| {
        contains(row, member) || can_gain(member)
    });
    while hurried.len() < repaired.len() {
        let candidates = members.active_in_turn(partition);
        let candidates = candidates.filter(|&one| can_gain(one) && !contains(&hurried, one));
        let crowding_with = |&member: &MemberId| {
            let mut with_member = hurried;
            with_member.push(member);
            members.crowding(&with_member)
        };
        let Some(replacement) = candidates.min_by_key(crowding_with) else {
            break;
        };
        hurried.push(replacement);
    }

    let Some(&first_fit) = hurried.iter().find(|&&member| can_gain(member)) else {
        return repaired;
    };
    if hurried.first() != row.first() {
        promote(&mut hurried, first_fit);
    }
    hurried
}

/// A row cannot shrink while a member that stays is unable to copy. Its new members can still take
/// the places of leaving ones, so that those do not stop with the last copies.
pub fn repair_without_shrinking(row: &[MemberId], repaired: Row, members: &MemberIndex) -> Row {
    let leaving = only(row, |member| members.is_leaving(member));
    let kept = leaving
        .iter()
        .take(row.len().saturating_sub(repaired.len()));
    repaired.iter().chain(kept).copied().collect()
}

/// The members of `row` that pass a test.
#[inline]
fn only(row: &[MemberId], keep: impl Fn(MemberId) -> bool) -> Row {
    row.iter().copied().filter(|&member| keep(member)).collect()
}
