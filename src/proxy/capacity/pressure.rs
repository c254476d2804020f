//! Decides what to do as memory nears its limit.

use std::time::{Duration, Instant};

const REFUSE_ABOVE_PERCENT: usize = 85;
const EVICT_ABOVE_PERCENT: usize = 92;
const PAUSE_ABOVE_PERCENT: usize = 95;
const EVICT_DOWN_TO_PERCENT: usize = 80;
/// Growth by this much shows that the last eviction was not enough.
const EVICT_AGAIN_AFTER_PERCENT: usize = 1;

/// The allocator keeps freed memory for a second, so usage falls only some time after an eviction.
const SETTLE_TIME: Duration = Duration::from_secs(2);
/// A stream that holds less than this is quiet, and so not the cause of any growth.
pub const BUSY_STREAM_BYTES: usize = 4 << 10;
/// A stream that holds this much is not being read.
const STALLED_STREAM_BYTES: usize = 128 << 10;

/// Reading a byte may take several times as much memory, so the checks come well before it is gone.
const CHECKS_PER_FREE_MEMORY: usize = 16;
const MIN_BYTES_BETWEEN_CHECKS: usize = 128 << 10;
const MAX_BYTES_BETWEEN_CHECKS: usize = 8 << 20;

#[derive(Debug, PartialEq)]
pub enum Action {
    Accept,
    Refuse,
    /// Refuse, and end streams too.
    Evict(Eviction),
}

#[derive(Debug, PartialEq)]
pub struct Eviction {
    pub bytes_to_free: usize,
    /// Streams that hold less are spared.
    pub min_held_bytes: usize,
}

/// How much a worker may read before memory is checked again.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadAllowance {
    Bytes(usize),
    Paused,
}

pub fn read_allowance(used: usize, limit: usize, workers: usize) -> ReadAllowance {
    // The allocator cannot reuse all that evictions free, so while streams pour in, only a pause
    // keeps usage from rising.
    if used > limit / 100 * PAUSE_ABOVE_PERCENT {
        return ReadAllowance::Paused;
    }
    let bytes = (limit - used) / workers / CHECKS_PER_FREE_MEMORY;
    ReadAllowance::Bytes(bytes.clamp(MIN_BYTES_BETWEEN_CHECKS, MAX_BYTES_BETWEEN_CHECKS))
}

#[derive(Default)]
pub struct Pressure {
    /// When refusing began, or streams were last evicted. `None` while there is room.
    last_acted: Option<Instant>,
    used_at_eviction: usize,
}

impl Pressure {
    pub fn decide(&mut self, used: usize, limit: usize, now: Instant) -> Action {
        let percent = |share: usize| limit / 100 * share;
        if used <= percent(REFUSE_ABOVE_PERCENT) {
            *self = Self::default();
            return Action::Accept;
        }

        let last_acted = *self.last_acted.get_or_insert(now);
        let has_settled = now - last_acted >= SETTLE_TIME;
        let has_grown = used > self.used_at_eviction + percent(EVICT_AGAIN_AFTER_PERCENT);
        let is_critical = used > percent(EVICT_ABOVE_PERCENT);
        let min_held_bytes = if is_critical && has_settled {
            0
        } else if is_critical && has_grown {
            BUSY_STREAM_BYTES
        } else if has_settled {
            // Otherwise a few callers that do not read could keep all others out.
            STALLED_STREAM_BYTES
        } else {
            return Action::Refuse;
        };

        self.last_acted = Some(now);
        self.used_at_eviction = used;
        Action::Evict(Eviction {
            bytes_to_free: used - percent(EVICT_DOWN_TO_PERCENT),
            min_held_bytes,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Action::{Accept, Refuse};
    use super::*;

    /// Each step is a time in seconds, the usage out of 100, and the action expected.
    fn assert_actions(steps: &[(u64, usize, Action)]) {
        let start = Instant::now();
        let mut pressure = Pressure::default();
        for (seconds, used, expected) in steps {
            let now = start + Duration::from_secs(*seconds);
            assert_eq!(
                pressure.decide(*used, 100, now),
                *expected,
                "at {seconds} s"
            );
        }
    }

    fn evict(bytes_to_free: usize, min_held_bytes: usize) -> Action {
        Action::Evict(Eviction {
            bytes_to_free,
            min_held_bytes,
        })
    }

    #[test]
    fn work_is_refused_before_any_is_ended() {
        assert_actions(&[
            (0, 85, Accept),
            (0, 86, Refuse),
            (0, 93, evict(13, BUSY_STREAM_BYTES)),
            (1, 70, Accept),
        ]);
    }

    #[test]
    fn growth_ends_more_busy_streams_and_quiet_ones_go_only_if_time_does_not_help() {
        assert_actions(&[
            (0, 93, evict(13, BUSY_STREAM_BYTES)),
            (1, 93, Refuse),
            (1, 95, evict(15, BUSY_STREAM_BYTES)),
            (2, 95, Refuse),
            (3, 95, evict(15, 0)),
        ]);
    }

    #[test]
    fn stalled_streams_cannot_keep_the_sidecar_refusing() {
        assert_actions(&[
            (0, 88, Refuse),
            (1, 88, Refuse),
            (2, 88, evict(8, STALLED_STREAM_BYTES)),
        ]);
    }
}
