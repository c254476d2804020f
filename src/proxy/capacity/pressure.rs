//! Decides what to do as memory nears its limit.

use std::time::{Duration, Instant};

// Percentages of the limit.
const REFUSE_ABOVE: usize = 85;
const EVICT_ABOVE: usize = 92;
const PAUSE_ABOVE: usize = 95;
const EVICT_DOWN_TO: usize = 80;
/// Growth by this much shows that the last eviction was not enough.
const EVICT_AGAIN_AFTER: usize = 1;

/// The allocator keeps freed memory for a second, so usage falls only some time after an eviction.
const SETTLE_TIME: Duration = Duration::from_secs(2);
/// A stream that holds less than this is quiet, and so not the cause of any growth.
pub const BUSY_STREAM_BYTES: usize = 4 << 10;
/// A stream that holds this much is not being read.
const STALLED_STREAM_BYTES: usize = 128 << 10;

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

/// Whether to stop reading. The allocator cannot reuse all that evictions free, so while streams
/// pour in, only this keeps usage from rising.
pub fn should_pause(used: usize, limit: usize) -> bool {
    used > limit / 100 * PAUSE_ABOVE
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
        if used <= percent(REFUSE_ABOVE) {
            *self = Self::default();
            return Action::Accept;
        }

        let last_acted = *self.last_acted.get_or_insert(now);
        let has_settled = now - last_acted >= SETTLE_TIME;
        let has_grown = used > self.used_at_eviction + percent(EVICT_AGAIN_AFTER);
        let is_critical = used > percent(EVICT_ABOVE);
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
            bytes_to_free: used - percent(EVICT_DOWN_TO),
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
