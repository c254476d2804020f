//! When a newcomer counts as failing.

use crate::replication::newcomer_health::NewcomerHealth;
use crate::replication::sample::Sample;
use crate::ring::Millis;

/// Member `d`, which gains a partition in version 6.
struct Newcomer {
    sample: Sample,
    health: NewcomerHealth,
}

impl Newcomer {
    fn new() -> Self {
        let mut sample = Sample::new();
        sample.begin_handoff();
        Self {
            sample,
            health: NewcomerHealth::default(),
        }
    }

    fn fail(&mut self, version: u64, times: &[Millis]) {
        for &now in times {
            self.health
                .record_failure(&self.sample.layout, "d", version, now);
        }
    }

    fn succeed(&mut self, count: usize, now: Millis) {
        for _ in 0..count {
            self.health.record_success(now);
        }
    }

    fn failing(&self) -> Option<u64> {
        self.health.failing(&self.sample.layout, "d")
    }
}

#[test]
fn it_takes_three_failures_over_two_seconds() {
    for (times, expected) in [
        (&[0, 1_000, 2_000][..], Some(6)),
        (&[0, 60_000], None),
        (&[0, 1, 2, 3, 1_999], None),
    ] {
        let mut newcomer = Newcomer::new();
        newcomer.fail(6, times);
        assert_eq!(newcomer.failing(), expected, "{times:?}");
    }
}

#[test]
fn a_few_successes_do_not_end_a_run_but_a_good_stretch_does() {
    for (successes, now, expected) in [
        (9, 60_000, Some(6)),
        (99, 2_001, Some(6)),
        (10, 3_000, None),
        (100, 2_001, None),
    ] {
        let mut newcomer = Newcomer::new();
        for at in [0, 1_000] {
            newcomer.fail(6, &[at]);
            newcomer.succeed(9, at + 999);
        }
        newcomer.fail(6, &[2_000]);
        newcomer.succeed(successes, now);
        assert_eq!(newcomer.failing(), expected, "{successes} at {now}");
    }
}

#[test]
fn a_later_attempt_starts_afresh() {
    let mut newcomer = Newcomer::new();
    newcomer.fail(6, &[0, 1_000, 2_000]);
    newcomer.sample.begin_handoff();
    assert_eq!(newcomer.failing(), None);

    // A write of the first attempt ends late.
    newcomer.fail(6, &[3_000]);
    newcomer.fail(7, &[4_000, 6_000]);
    assert_eq!(newcomer.failing(), None);
    newcomer.fail(7, &[6_001]);
    assert_eq!(newcomer.failing(), Some(7));
}

#[test]
fn a_guard_that_has_not_heard_of_the_hand_off_reports_it_too() {
    let mut newcomer = Newcomer::new();
    newcomer.sample = Sample::new();
    newcomer.fail(6, &[0, 1_000, 2_000]);
    assert_eq!(newcomer.failing(), Some(6));
}
