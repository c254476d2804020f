//! What the operator asks a guard, and what it hears back.

use crate::ring::Millis;
use serde::{Deserialize, Serialize};

/// On the guard's port. A GET asks for a [`Report`]. A POST of some [`Term`]s also revokes them.
pub const OWNERSHIP_PATH: &str = "/.ringway/ownership";
/// Enough for every partition's term.
pub const MAX_MESSAGE_BYTES: usize = 2 << 20;
/// The longest that a guard lets the requests from before `exclusive` go on. No owner is named
/// meanwhile.
pub const LONGEST_SWITCH: Millis = 15_000;

/// One owner's time with one partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Term {
    pub partition: usize,
    pub epoch: u64,
}

/// What a guard says of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The digest of its pod's UID, or empty if it does not know that.
    pub instance: String,
    pub lease: LeaseState,
    /// Of the terms that were revoked, those under which nothing passes any more.
    pub confirmed: Vec<Term>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum LeaseState {
    Held,
    Lapsed,
    /// It has yet to hear of `exclusive`, or to end the requests that it let in before.
    NotStarted,
    /// It lacks its pod's UID, or follows a file and not the API server.
    Unobtainable,
}

/// What came of one call to a member's port.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Report(Report),
    /// From a guard that does not know the call.
    OldGuard,
    /// From something other than a guard.
    NoGuard,
    /// The text is a clause about the member, for the Ring's status.
    Failed(String),
}
