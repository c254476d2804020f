//! The planner checks each result before it returns it.

use super::{State, pace::Walk, replicas::Rules, seats::Seats, shares::Quota};
use crate::ring::table::has_duplicate;
use crate::ring::{MAX_MEMBERS, Row, Table};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("there are {0} members, and a ring holds at most {MAX_MEMBERS}")]
    TooManyMembers(usize),
    #[error("two members are named {0}")]
    DuplicateMember(String),
    #[error(
        "the plan failed its own check ({0}); this is a bug in Ringway, and nothing was changed"
    )]
    Unsound(String),
}

pub fn shares(table: &Table, shares: &[f64]) -> Result<(), Error> {
    let mut members = table.replica_counts(shares.len()).into_iter().zip(shares);
    match members.find(|(held, share)| !Quota::around(**share).admits(*held)) {
        Some((held, share)) => Err(Error::Unsound(format!(
            "a member holds {held} replicas, and is due {share}"
        ))),
        None => Ok(()),
    }
}

pub fn spread(table: &Table, rules: &Rules) -> Result<(), Error> {
    let mut builders = rules.builders();
    match table
        .rows()
        .enumerate()
        .find(|(at, row)| !builders[rules.class(*at)].is_sound(row))
    {
        Some((partition, _)) => Err(Error::Unsound(format!(
            "partition {partition} is badly spread"
        ))),
        None => Ok(()),
    }
}

/// Compares the two tables, and takes from the pacer only what it says it has spent.
pub fn step(before: &Table, walk: &Walk, seats: &Seats) -> Result<(), Error> {
    let mut moves = 0;
    for partition in before.differences(&walk.table) {
        let (old, new) = (before.row(partition), walk.table.row(partition));
        let (left, arrived) = (Row::difference(old, new), Row::difference(new, old));
        let gone = left
            .iter()
            .filter(|&&member| seats.state(member) == State::Gone)
            .count();
        let chosen = (left.len() - gone).max(arrived.len().saturating_sub(gone));
        moves += arrived.len().max(left.len() - gone);
        let degraded = old
            .iter()
            .any(|&member| seats.state(member) == State::Down && new.contains(&member));
        let fault = if has_duplicate(new) || new.is_empty() {
            "has a member twice, or none"
        } else if chosen > 0 && (walk.ledger.closed || walk.ledger.moves.is_overspent(partition)) {
            "moves past a limit"
        } else if degraded && left.iter().any(|&member| seats.state(member) == State::Up) {
            "loses a live replica while another is down"
        } else if arrived
            .iter()
            .filter(|&&member| seats.state(member) != State::Up)
            .count()
            > gone
        {
            "moves to a member that is down"
        } else {
            continue;
        };
        return Err(Error::Unsound(format!("partition {partition} {fault}")));
    }
    if moves > walk.ledger.moves.spent.len() {
        return Err(Error::Unsound("a move was not counted".to_owned()));
    }
    Ok(())
}
