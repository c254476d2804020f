//! What the members have answered. None of it is stored: a new operator asks again.

use std::collections::{BTreeMap, BTreeSet};

/// Each map is by the members' names.
#[derive(Default, PartialEq)]
pub struct Answers {
    /// The version that each guard has confirmed.
    pub confirmed: BTreeMap<String, u64>,
    /// For each newcomer and partition, the version of the copy that it has finished.
    pub copied: BTreeMap<String, BTreeMap<usize, u64>>,
    /// For each newcomer that keeps failing writes, the version that routed the last of them.
    pub failing: BTreeMap<String, u64>,
    /// Why the last call to a member failed.
    pub call_errors: BTreeMap<String, String>,
    /// The leaving pods whose guards do not answer, by their `instance`.
    pub silent_guards: BTreeSet<String>,
    /// The highest version that any guard has.
    pub highest_version: u64,
}

impl Answers {
    /// For when nothing is open. Returns whether there was anything to forget.
    pub fn forget_progress(&mut self) -> bool {
        let rest = Self {
            highest_version: self.highest_version,
            ..Self::default()
        };
        let had_progress = *self != rest;
        *self = rest;
        had_progress
    }
}
