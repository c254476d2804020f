//! The record of the members at their caps that have been asked to give up a replica for another.

use crate::ring::{MemberId, Row};
use std::collections::{BTreeMap, BTreeSet};

/// Each try reads the whole table.
const MAX_TRIES: usize = 16;

#[derive(Default)]
pub struct Exchanges {
    /// An exchange takes two moves, so it is allowed only where one move will not do.
    pub policy: AtCap,
    /// The partitions that have gained a member at its cap, with their rows before that. Those
    /// changes wait for the next plan, so that no step takes a member over its cap.
    pub waiting: BTreeMap<usize, Row>,
    tries: usize,
    /// The members that had nothing to give up.
    failed: BTreeSet<MemberId>,
}

/// What becomes of a replica for a member that is at its cap.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum AtCap {
    #[default]
    Refuse,
    Exchange,
}

impl Exchanges {
    pub fn may_try(&self, member: MemberId) -> bool {
        self.policy == AtCap::Exchange && self.tries < MAX_TRIES && !self.failed.contains(&member)
    }

    pub fn record_success(&mut self) {
        self.tries += 1;
    }

    pub fn record_failure(&mut self, member: MemberId) {
        self.tries += 1;
        self.failed.insert(member);
    }
}
