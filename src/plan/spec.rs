//! The planner's inputs.

use crate::ring::{Member, Millis, routing::Write};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub replicas: usize,
    pub partitions: usize,
    pub max_partitions: Option<usize>,
    pub strategy: Strategy,
    pub topology: Vec<String>,
    /// In percent.
    pub max_overload: Option<f64>,
    pub limits: Limits,
    /// A rollout is under way, so moves that only even out shares would be wasted.
    pub rolling: bool,
    pub handoff: Option<HandoffSpec>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HandoffSpec {
    /// `None` where the newcomers say when they are done.
    pub after: Option<Millis>,
    pub write: Write,
    pub progress: Progress,
}

/// What members have told the operator. None of it is stored: a new operator asks again.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// The version that each member's guard has confirmed. `None` offline, where there is nobody to ask.
    pub confirmed: Option<BTreeMap<String, u64>>,
    /// For each newcomer and partition, the version of the copy that it has finished.
    pub copied: BTreeMap<String, BTreeMap<usize, u64>>,
    /// Losses up to this version have been seen by a person.
    pub accepted_loss: u64,
}

impl Progress {
    pub fn has_confirmed(&self, member: &str, version: u64) -> bool {
        self.confirmed
            .as_ref()
            .is_none_or(|confirmed| confirmed.get(member) >= Some(&version))
    }

    pub fn has_copied(&self, member: &str, partition: usize, version: u64) -> bool {
        self.copied
            .get(member)
            .and_then(|copies| copies.get(&partition))
            == Some(&version)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    Partition,
    HashRing { tokens_per_weight: u32 },
    MultiRing { rings: u32 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    pub interval: Millis,
    pub per_partition: u8,
    pub total: Amount,
    pub per_member: Option<Amount>,
    pub paused: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Count(u32),
    /// In thousandths of a percent, so that rounding is exact.
    Share(u32),
}

impl Amount {
    pub const WHOLE: u32 = 100_000;

    pub const fn percent(percent: u32) -> Self {
        Self::Share(percent * 1_000)
    }

    /// This much of `whole`, rounded up.
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Count(count) => count as usize,
            Self::Share(share) => {
                (whole as u64 * u64::from(share)).div_ceil(Self::WHOLE.into()) as usize
            }
        }
    }

    pub fn is_exceeded_by(self, part: usize, whole: usize) -> bool {
        match self {
            Self::Count(count) => part > count as usize,
            Self::Share(share) => {
                part as u64 * u64::from(Self::WHOLE) > whole as u64 * u64::from(share)
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub member: Member,
    pub state: State,
    /// Names the running pod and its containers. `None` while it cannot be reached.
    pub incarnation: Option<u64>,
}

impl Candidate {
    pub fn up(member: Member) -> Self {
        Self {
            member,
            state: State::Up,
            incarnation: Some(0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub enum State {
    Up,
    Down,
    Gone,
}
