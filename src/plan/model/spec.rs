//! The planner's inputs.

use super::traffic::Traffic;
use crate::ring::routing::{Read, Write};
use crate::ring::{Member, Millis};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The part of a Ring's spec that decides placement.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub replicas: usize,
    pub partitions: usize,
    /// The planner may double `partitions` up to this, to make shares more exact.
    pub max_partitions: Option<usize>,
    pub strategy: Strategy,
    /// The label of each tier of failure domains, widest first.
    pub topology: Vec<String>,
    /// How far a member may go over its share by weight, in percent.
    pub max_overload: Option<f64>,
    pub limits: Limits,
    /// A rollout is under way, so moves that only even out shares would be wasted.
    pub rolling: bool,
    pub handoff: Option<HandoffSpec>,
    pub load: Option<LoadSpec>,
}

/// How traffic is levelled.
#[derive(Clone, Debug, PartialEq)]
pub struct LoadSpec {
    /// How far a member may be from its share of the requests, as a fraction of that share.
    pub tolerance: f64,
    pub max_replicas: Option<usize>,
    pub read: Read,
    pub write: Write,
    /// `None` while too little is known. It is ignored unless it has the table's partitions.
    pub traffic: Option<Arc<Traffic>>,
}

/// How data is copied before a partition changes members.
#[derive(Clone, Debug, PartialEq)]
pub struct HandoffSpec {
    /// How long a copy is given. `None` where the newcomers say when they are done.
    pub after: Option<Millis>,
    pub write: Write,
    /// The `write` that sidecars have had so far. It is for a table that does not record it.
    pub published_write: Option<Write>,
    /// A digest of each source in `routing.key`.
    pub key_sources: Vec<u32>,
    pub progress: Progress,
}

impl HandoffSpec {
    pub fn new(after: Option<Millis>, write: Write) -> Self {
        Self {
            after,
            write,
            published_write: None,
            key_sources: Vec::new(),
            progress: Progress::default(),
        }
    }
}

/// What members have told the operator. None of it is stored: a new operator asks again.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// The version that each member's guard has confirmed. `None` offline, where there is nobody
    /// to ask.
    pub confirmed: Option<BTreeMap<String, u64>>,
    /// For each newcomer and partition, the version of the copy that it has finished.
    pub copied: BTreeMap<String, BTreeMap<usize, u64>>,
    /// For each newcomer that keeps failing writes, the version that routed the last of them.
    pub failing: BTreeMap<String, u64>,
    /// Losses up to this version have been seen by a person.
    pub accepted_loss: u64,
}

impl Progress {
    pub fn has_confirmed(&self, member: &str, version: u64) -> bool {
        let Some(confirmed) = &self.confirmed else {
            return true;
        };
        confirmed.get(member).is_some_and(|&seen| seen >= version)
    }

    pub fn has_copied(&self, member: &str, partition: usize, version: u64) -> bool {
        let copies = self.copied.get(member);
        copies.is_some_and(|copies| copies.get(&partition) == Some(&version))
    }
}

/// How the target table is made. `docs/strategies.md` compares them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    Partition,
    HashRing { tokens_per_weight: u32 },
    MultiRing { rings: u32 },
}

/// How many moves may be made within any one `interval`. Changes of primary have the same limits,
/// and are counted separately.
#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    pub interval: Millis,
    pub per_partition: u8,
    pub total: Amount,
    /// Counts the replicas that arrive at a member.
    pub per_member: Option<Amount>,
    /// Only repairs go ahead.
    pub paused: bool,
    pub counted: Counted,
}

/// Which changes use up the limits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Counted {
    Everything,
    AllButRepairs,
    /// No change does, so none waits.
    Nothing,
}

/// A count, or a percentage of some whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Count(u32),
    /// In thousandths of a percent, so that rounding is exact.
    Share(u32),
}

impl Amount {
    /// 100%, as a `Share`.
    pub const WHOLE: u32 = 100_000;

    pub const fn percent(percent: u32) -> Self {
        Self::Share(percent * 1_000)
    }

    /// This much of `whole`, rounded up.
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Count(count) => count as usize,
            Self::Share(share) => {
                let scaled = whole as u64 * u64::from(share);
                scaled.div_ceil(Self::WHOLE.into()) as usize
            }
        }
    }

    /// Whether `part` is more than this much of `whole`, with no rounding.
    pub fn is_exceeded_by(self, part: usize, whole: usize) -> bool {
        match self {
            Self::Count(count) => part > count as usize,
            Self::Share(share) => {
                part as u64 * u64::from(Self::WHOLE) > whole as u64 * u64::from(share)
            }
        }
    }
}

/// A member that the next layout may use, and its health.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub member: Member,
    pub state: State,
    /// Identifies the running pod and its containers. `None` while it cannot be reached.
    pub incarnation: Option<u64>,
    pub catch_up: CatchUpCauses,
}

/// Each new value of either starts a catch-up.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CatchUpCauses {
    /// When the member last came back after it may have missed writes.
    pub returned_at: Option<Millis>,
    /// A digest of its pod's UID and `ringway.dev/refill` annotation.
    pub refill: Option<String>,
}

impl Candidate {
    pub fn up(member: Member) -> Self {
        Self {
            member,
            state: State::Up,
            incarnation: Some(0),
            catch_up: CatchUpCauses::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub enum State {
    Up,
    /// Not serving, but expected back. It keeps its replicas.
    Down,
    /// Not expected back. Its replicas are repaired onto other members.
    Gone,
}
