//! Whether so many members are down that removing them would overload the rest.

use crate::api::spec::RingSpec;
use crate::plan::{Amount, Candidate, State};
use crate::ring::layout::zone_tier;
use std::collections::BTreeSet;

pub fn should_freeze(candidates: &[&Candidate], spec: &RingSpec) -> bool {
    let count = |state| candidates.iter().filter(|one| one.state == state).count();
    let max_down = spec.rebalance.max_down.0;
    let down = count(State::Down);
    if down <= 1 || max_down == Amount::percent(100) {
        return false;
    }
    let members = down + count(State::Up);
    max_down.is_exceeded_by(down, members) || lost_zone(candidates, spec).is_some()
}

/// A zone whose members are all down.
pub fn lost_zone<'a>(candidates: &[&'a Candidate], spec: &RingSpec) -> Option<&'a str> {
    let tier = zone_tier(&spec.topology)?;
    let zones_with = |state: State| -> BTreeSet<&'a [String]> {
        let in_state = candidates.iter().filter(|one| one.state == state);
        in_state.map(|one| &one.member.domain[..=tier]).collect()
    };
    let with_members_up = zones_with(State::Up);

    zones_with(State::Down)
        .into_iter()
        .filter(|path| !with_members_up.contains(path))
        .map(|path| path[tier].as_str())
        .find(|zone| !zone.is_empty())
}
