//! Checks the pacer's result, so that a bug in it publishes nothing.
//!
//! The check compares the two tables itself. From the pacer it takes only what the budget says has
//! been spent.

use super::budget::MoveBudget;
use super::row_diff::RowDiff;
use crate::plan::model::error::Error;
use crate::plan::model::member_index::MemberIndex;
use crate::ring::Table;
use crate::ring::table::{contains, has_duplicate};

pub fn step(
    before: &Table,
    after: &Table,
    budget: &MoveBudget,
    members: &MemberIndex,
) -> Result<(), Error> {
    let mut moves = 0;
    for partition in before.differences(after) {
        let old = before.row(partition);
        let new = after.row(partition);
        let diff = RowDiff::new(old, new, members);
        moves += diff.moves();

        let is_only_repair = diff.left.len() == diff.gone && diff.arrived.len() <= diff.gone;
        let is_over_budget = budget.repairs_only || budget.moves.is_overspent(partition);
        let keeps_one_down = old
            .iter()
            .any(|&member| members.is_down(member) && contains(new, member));
        let loses_one_up = diff.left.iter().any(|&member| members.is_up(member));
        let arrived_not_up = diff
            .arrived
            .iter()
            .filter(|&&member| !members.is_up(member));

        let fault = if has_duplicate(new) || new.is_empty() {
            "has a member twice, or none"
        } else if !is_only_repair && is_over_budget {
            "moves past a limit"
        } else if keeps_one_down && loses_one_up {
            "loses a live replica while another is down"
        } else if arrived_not_up.count() > diff.gone {
            "moves to a member that is down"
        } else {
            continue;
        };
        return Err(Error::Unsound(format!("partition {partition} {fault}")));
    }

    if moves > budget.moves_made() {
        return Err(Error::Unsound("a move was not counted".to_owned()));
    }
    Ok(())
}
