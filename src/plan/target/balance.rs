//! Brings every member within its quota at the least cost: a min-cost flow whose only nodes are the
//! members.
//!
//! An *item* (a replica, say) costs 0 at a member that had it before, and 1 elsewhere. Each member
//! also has a *price*, at first 0, and every item is always at a place where cost plus price is
//! lowest. A transfer *breaks even* if it leaves that sum the same.
//!
//! 1. `search` finds chains of transfers that break even, from members with too many items to
//!    members with too few.
//! 2. `transfer` passes items along those chains.
//! 3. When no chain is left, the price of every member that the search reached rises by 1. That
//!    lets more transfers break even.
//!
//! Once the quotas are met with every item at a cheapest place, they are met at the least cost.

pub mod assignment;
mod search;
mod state;
mod transfer;

use crate::plan::shares::quota::Quota;
use assignment::Assignment;
use search::{SearchResult, search};
use state::BalanceState;

/// Transfers items until each member is within its quota. `counts` is what each holds at first.
///
/// Returns whether every quota was met. If not, as many items were transferred as can be.
pub fn balance(
    assignment: &mut impl Assignment,
    counts: &[u32],
    quotas: &[Quota],
    seed: u64,
) -> bool {
    let within_quota = |(&count, quota): (&u32, &Quota)| quota.contains(count);
    if counts.iter().zip(quotas).all(within_quota) {
        return true;
    }

    let mut state = BalanceState::new(assignment, counts, quotas, seed);
    loop {
        let sources = state.nodes_with_surplus();
        if sources.is_empty() {
            return true;
        }
        match search(&state, &sources) {
            SearchResult::Found(layers) => transfer::send_surplus(&mut state, layers, &sources),
            SearchResult::Blocked { reached } => {
                if !state.could_gain_from_raising(&reached) {
                    return false;
                }
                state.raise_prices(&reached);
            }
        }
    }
}
