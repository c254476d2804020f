//! Decides whether a member keeps failing the writes to the partitions that it gains.

use crate::ring::table::contains;
use crate::ring::{Layout, MemberId, Millis};

/// A run with fewer failures, or a shorter one, may be only a hiccup.
const MIN_FAILURES: u32 = 3;
const MIN_SPAN: Millis = 2_000;
/// A full disk still takes deletes. So it takes this many successes in a row to end a run, with no
/// failure for `RECOVERY_TIME`.
const RECOVERY_SUCCESSES: u32 = 10;
const RECOVERY_TIME: Millis = 1_000;
/// This many end it however soon they come, so that a busy member's rare errors do not add up.
const CERTAIN_RECOVERY_SUCCESSES: u32 = 100;

#[derive(Clone, Debug, Default)]
pub struct NewcomerHealth {
    run: Option<FailureRun>,
}

#[derive(Clone, Debug)]
struct FailureRun {
    failures: u32,
    first_at: Millis,
    last_at: Millis,
    /// The highest that routed one of the failed writes.
    version: u64,
    successes_since: u32,
}

impl NewcomerHealth {
    /// `version` routed the write, and `layout` is the guard's own.
    pub fn record_failure(&mut self, layout: &Layout, member: &str, version: u64, now: Millis) {
        // It would otherwise count against the next attempt.
        if !may_still_gain(layout, member, version) {
            return;
        }
        let earlier = self.run.take();
        let earlier = earlier.filter(|run| may_still_gain(layout, member, run.version));
        let run = self.run.insert(earlier.unwrap_or(FailureRun {
            failures: 0,
            first_at: now,
            last_at: now,
            version,
            successes_since: 0,
        }));
        run.failures = run.failures.saturating_add(1);
        run.last_at = now;
        run.version = run.version.max(version);
        run.successes_since = 0;
    }

    pub fn record_success(&mut self, now: Millis) {
        let Some(run) = &mut self.run else {
            return;
        };
        run.successes_since += 1;
        let has_recovered =
            run.successes_since >= RECOVERY_SUCCESSES && now - run.last_at >= RECOVERY_TIME;
        if has_recovered || run.successes_since >= CERTAIN_RECOVERY_SUCCESSES {
            self.run = None;
        }
    }

    /// While the member keeps failing: the version that routed the last of those writes.
    pub fn failing(&self, layout: &Layout, member: &str) -> Option<u64> {
        let run = self.run.as_ref()?;
        let is_long = run.failures >= MIN_FAILURES && run.last_at - run.first_at >= MIN_SPAN;
        (is_long && may_still_gain(layout, member, run.version)).then_some(run.version)
    }
}

/// Whether a member is a newcomer in a partition's hand-off.
pub fn gains(layout: &Layout, member: &str, partition: usize) -> bool {
    let newcomers = layout.newcomers(partition);
    newcomers.iter().any(|&id| layout.name_of(id) == member)
}

/// Whether any hand-off to the member that was open in `version` may be open still.
fn may_still_gain(layout: &Layout, member: &str, version: u64) -> bool {
    if layout.version < version {
        return true;
    }
    let Some(index) = layout.index_of(member) else {
        return false;
    };
    layout.open_handoffs().iter().any(|handoff| {
        handoff.began_in_version <= version && contains(&handoff.newcomers, index as MemberId)
    })
}
