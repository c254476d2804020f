//! How long a stream or a guarded request may go on once its key belongs elsewhere.

use super::current_ring::CurrentRing;
use super::snapshot::Snapshot;
use crate::ring::duration;
use std::time::Duration;

const DEFAULT: duration::Duration = duration::Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct DrainTime {
    /// `--drain-time`, which overrides the Ring.
    pub flag: Option<duration::Duration>,
}

impl DrainTime {
    pub fn under(self, snapshot: &Snapshot) -> Duration {
        let chosen = self.flag.or(snapshot.routing().drain_time);
        chosen.unwrap_or(DEFAULT).to_std()
    }

    /// Under the newest ring. Before the first, nothing is open.
    pub fn current(self, ring: &CurrentRing) -> Duration {
        ring.get().map_or(Duration::ZERO, |it| self.under(&it))
    }
}
