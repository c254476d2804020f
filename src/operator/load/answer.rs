//! Checks one sidecar's answer. Any pod can carry the label, so nothing in it is taken on trust.

use crate::ring::load::Counts;

/// Far more than one sidecar can route.
const MAX_REQUESTS_PER_SECOND: f64 = 10_000_000.0;
const MAX_SECONDS: f64 = 366.0 * 24.0 * 3600.0;
const MAX_ZONE_BYTES: usize = 253;

/// The table that counts must be for.
#[derive(Clone, Debug, PartialEq)]
pub struct CountedTable {
    pub id: String,
    pub partitions: usize,
}

/// Why a sidecar gave no counts. Each is a clause about it, for the Ring's status.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NoCounts {
    #[error("it is too old to count")]
    TooOld,
    #[error("it does not have the current table")]
    OtherTable,
    #[error("its counts have just started again")]
    JustStarted,
    #[error("it was not asked, as the watch of pods is behind")]
    NotAsked,
    #[error("{0}")]
    Unreachable(String),
    #[error("it did not answer in time")]
    Slow,
    #[error("its answer is too large")]
    TooLarge,
    #[error("its answer is not valid: {0}")]
    Invalid(&'static str),
}

/// The ways in which a call can go wrong. The other causes of [`NoCounts`] are routine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DropCause {
    Unreachable,
    Slow,
    TooLarge,
    Invalid,
}

impl DropCause {
    pub const ALL: [Self; 4] = [Self::Unreachable, Self::Slow, Self::TooLarge, Self::Invalid];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unreachable => "unreachable",
            Self::Slow => "slow",
            Self::TooLarge => "too-large",
            Self::Invalid => "invalid",
        }
    }
}

impl NoCounts {
    pub fn drop_cause(&self) -> Option<DropCause> {
        match self {
            Self::TooOld | Self::OtherTable | Self::JustStarted | Self::NotAsked => None,
            Self::Unreachable(_) => Some(DropCause::Unreachable),
            Self::Slow => Some(DropCause::Slow),
            Self::TooLarge => Some(DropCause::TooLarge),
            Self::Invalid(_) => Some(DropCause::Invalid),
        }
    }
}

pub fn parse(body: &[u8], table: &CountedTable) -> Result<Counts, NoCounts> {
    let counts: Counts =
        serde_json::from_slice(body).map_err(|_| NoCounts::Invalid("it is not counts in JSON"))?;
    check(&counts).map_err(NoCounts::Invalid)?;
    if counts.id != table.id || counts.reads.len() != table.partitions {
        return Err(NoCounts::OtherTable);
    }
    Ok(counts)
}

fn check(counts: &Counts) -> Result<(), &'static str> {
    if counts.reads.is_empty() || counts.reads.len() != counts.writes.len() {
        return Err("it lacks the reads or the writes of some partitions");
    }
    if !(0.0..=MAX_SECONDS).contains(&counts.seconds) {
        return Err("it covers an impossible time");
    }
    if counts.requests() > MAX_REQUESTS_PER_SECOND * counts.seconds.max(1.0) {
        return Err("it has more requests than a sidecar can route");
    }
    if counts.zone.as_ref().map_or(0, String::len) > MAX_ZONE_BYTES {
        return Err("its zone's name is too long");
    }
    Ok(())
}
