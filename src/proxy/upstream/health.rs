//! Decides, from what a sidecar has seen of a member, which requests should pass it over.

use std::time::{Duration, Instant};

/// A failed read adds this to the score, and a good one takes 1 off. So a member is sick after
/// three failures in a row, or while over a third of its reads fail.
const FAILURE_POINTS: u32 = 2;
const SICK_SCORE: u32 = 3 * FAILURE_POINTS;

/// A sick member gets one trial read after this, and then after twice as long each time.
const MIN_BACKOFF: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_secs(8);
/// A trial that is this late shows that no reads are coming.
const TRIAL_OVERDUE_AFTER: Duration = Duration::from_secs(2);
/// After a good trial, its share of its reads grows from `FIRST_SHARE` to all of them in this time.
const RECOVERY_TIME: Duration = Duration::from_secs(5);
const FIRST_SHARE: f64 = 0.1;

/// How readily a request leaves the member that it should go to.
#[derive(Clone, Copy, PartialEq)]
pub enum RequestClass {
    /// Any replica can serve it, so it avoids one that is sick.
    Read,
    /// An upgrade, or a read of data that only the primary has. It avoids only a node that may be
    /// dead.
    PinnedRead,
    /// It leaves only a member that cannot be connected to, and is not just busy.
    Write,
}

/// How fit a member is for a request, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Availability {
    Well,
    Sick,
    Unreachable,
}

/// Best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    #[default]
    Reachable,
    /// It takes no new connection, but has requests open. Its backlog is probably full.
    Busy,
    /// An open connection has stopped being acknowledged. A probe has yet to try a new one.
    Silent,
    Unreachable,
}

impl Reach {
    /// A silent node's open requests are no sign of life.
    pub fn after_connect_timeout(self, had_open_requests: bool) -> Self {
        if had_open_requests && self <= Self::Busy {
            Self::Busy
        } else {
            Self::Unreachable
        }
    }
}

#[derive(Default)]
pub struct Health {
    pub reach: Reach,
    /// Probes since it last answered a request. Each doubles the wait for the next.
    pub probes: u32,
    reads: ReadHealth,
    score: u32,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum ReadHealth {
    #[default]
    Well,
    Sick {
        next_trial: Instant,
        backoff: Duration,
    },
    OnTrial {
        next_trial: Instant,
        backoff: Duration,
    },
    Recovering {
        since: Instant,
        backoff: Duration,
    },
}

impl Health {
    /// Whether nothing is held against the member, so that a good response changes nothing.
    pub fn is_clean(&self) -> bool {
        self.reach == Reach::Reachable
            && self.probes == 0
            && self.reads == ReadHealth::Well
            && self.score == 0
    }

    pub fn is_sick(&self) -> bool {
        matches!(
            self.reads,
            ReadHealth::Sick { .. } | ReadHealth::OnTrial { .. }
        )
    }

    pub fn is_trial_overdue(&self, now: Instant) -> bool {
        let (ReadHealth::Sick { next_trial, .. } | ReadHealth::OnTrial { next_trial, .. }) =
            self.reads
        else {
            return false;
        };
        self.reach == Reach::Reachable && now >= next_trial + TRIAL_OVERDUE_AFTER
    }

    /// The trial stays due, so that the next read is it.
    pub fn renew_overdue_trial(&mut self, now: Instant) {
        if self.is_trial_overdue(now)
            && let ReadHealth::Sick { next_trial, .. } | ReadHealth::OnTrial { next_trial, .. } =
                &mut self.reads
        {
            *next_trial = now;
        }
    }

    /// `random` is a number from 0 to 1, which picks a recovering member's share.
    pub fn availability(&self, class: RequestClass, now: Instant, random: f64) -> Availability {
        match (self.reach, class) {
            (Reach::Unreachable, _)
            | (Reach::Busy | Reach::Silent, RequestClass::Read | RequestClass::PinnedRead) => {
                Availability::Unreachable
            }
            (_, RequestClass::Read) if random >= self.share_of_reads(now) => Availability::Sick,
            _ => Availability::Well,
        }
    }

    fn share_of_reads(&self, now: Instant) -> f64 {
        match self.reads {
            ReadHealth::Well => 1.0,
            ReadHealth::Sick { next_trial, .. } | ReadHealth::OnTrial { next_trial, .. } => {
                if now >= next_trial { 1.0 } else { 0.0 }
            }
            ReadHealth::Recovering { since, .. } => {
                FIRST_SHARE + (1.0 - FIRST_SHARE) * (now - since).div_duration_f64(RECOVERY_TIME)
            }
        }
    }

    /// A trial that hangs must not let more reads in, so the next backoff begins with it.
    pub fn begin_read(&mut self, now: Instant) {
        if let ReadHealth::Sick {
            next_trial,
            backoff,
        }
        | ReadHealth::OnTrial {
            next_trial,
            backoff,
        } = self.reads
            && now >= next_trial
        {
            let backoff = doubled(backoff);
            self.reads = ReadHealth::OnTrial {
                next_trial: now + backoff,
                backoff,
            };
        }
    }

    pub fn record_good_read(&mut self, now: Instant) {
        self.score = self.score.saturating_sub(1);
        match self.reads {
            ReadHealth::OnTrial { backoff, .. } => {
                self.reads = ReadHealth::Recovering {
                    since: now,
                    backoff,
                };
                self.score = SICK_SCORE - FAILURE_POINTS;
            }
            ReadHealth::Recovering { since, .. } if now - since >= RECOVERY_TIME => {
                self.reads = ReadHealth::Well
            }
            _ => {}
        }
    }

    pub fn record_failed_read(&mut self, now: Instant) {
        self.score = (self.score + FAILURE_POINTS).min(SICK_SCORE);
        let sick_for = |backoff| ReadHealth::Sick {
            next_trial: now + backoff,
            backoff,
        };
        self.reads = match self.reads {
            ReadHealth::Well if self.score == SICK_SCORE => sick_for(MIN_BACKOFF),
            ReadHealth::Recovering { backoff, .. } if self.score == SICK_SCORE => sick_for(backoff),
            ReadHealth::OnTrial { backoff, .. } => sick_for(backoff),
            unchanged => unchanged,
        };
    }
}

fn doubled(backoff: Duration) -> Duration {
    (backoff * 2).min(MAX_BACKOFF)
}

#[cfg(test)]
mod tests {
    use super::*;

    const READS_PER_SECOND: u32 = 100;

    enum Member {
        Answers,
        Fails,
        FailsOneIn(u32),
        Hangs,
    }

    struct Simulation {
        health: Health,
        now: Instant,
        random: fastrand::Rng,
        sent: u32,
    }

    impl Simulation {
        fn new() -> Self {
            Self {
                health: Health::default(),
                now: Instant::now(),
                random: fastrand::Rng::with_seed(1),
                sent: 0,
            }
        }

        /// Offers reads for this many seconds, and returns how many the member got.
        fn run(&mut self, seconds: u32, member: &Member) -> u32 {
            let sent_before = self.sent;
            for _ in 0..seconds * READS_PER_SECOND {
                self.now += Duration::from_secs(1) / READS_PER_SECOND;
                if self
                    .health
                    .availability(RequestClass::Read, self.now, self.random.f64())
                    != Availability::Well
                {
                    continue;
                }
                self.sent += 1;
                self.health.begin_read(self.now);
                match member {
                    Member::Hangs => {}
                    Member::Fails => self.health.record_failed_read(self.now),
                    Member::FailsOneIn(period) if self.sent.is_multiple_of(*period) => {
                        self.health.record_failed_read(self.now);
                    }
                    _ => self.health.record_good_read(self.now),
                }
            }
            self.sent - sent_before
        }
    }

    #[test]
    fn a_member_that_keeps_failing_gets_three_reads_and_then_ever_fewer_trials() {
        let mut simulation = Simulation::new();
        assert_eq!(simulation.run(1, &Member::Fails), 3);
        // At 1, 3, 7, 15 and 23 s.
        assert_eq!(simulation.run(29, &Member::Fails), 5);
        assert_eq!(simulation.run(80, &Member::Hangs), 10);
    }

    #[test]
    fn a_few_failures_change_nothing_but_one_in_two_does() {
        assert_eq!(Simulation::new().run(10, &Member::FailsOneIn(5)), 1000);
        assert!(Simulation::new().run(10, &Member::FailsOneIn(2)) < 50);
    }

    #[test]
    fn a_member_that_is_well_again_gets_its_reads_back_gradually() {
        let mut simulation = Simulation::new();
        simulation.run(1, &Member::Fails);
        let each_second: Vec<u32> = (0..7)
            .map(|_| simulation.run(1, &Member::Answers))
            .collect();
        assert!(each_second[0] < 30, "{each_second:?}");
        assert!(each_second.is_sorted(), "{each_second:?}");
        assert_eq!(each_second[6], READS_PER_SECOND);
        assert!(simulation.health.is_clean());
    }

    #[test]
    fn a_trial_is_overdue_only_when_no_reads_come() {
        let mut simulation = Simulation::new();
        for _ in 0..30 {
            simulation.run(1, &Member::Fails);
            assert!(!simulation.health.is_trial_overdue(simulation.now));
        }
        let later = simulation.now + MAX_BACKOFF + TRIAL_OVERDUE_AFTER;
        assert!(simulation.health.is_trial_overdue(later));

        simulation.health.renew_overdue_trial(later);
        assert!(!simulation.health.is_trial_overdue(later));
        assert_eq!(simulation.health.share_of_reads(later), 1.0);
    }

    #[test]
    fn only_open_requests_on_a_node_that_answers_excuse_a_connect_timeout() {
        use Reach::{Busy, Reachable, Silent, Unreachable};
        let before = [Reachable, Busy, Silent, Unreachable];
        let with_requests = before.map(|reach| reach.after_connect_timeout(true));
        assert_eq!(with_requests, [Busy, Busy, Unreachable, Unreachable]);
        let without = before.map(|reach| reach.after_connect_timeout(false));
        assert_eq!(without, [Unreachable; 4]);
    }

    #[test]
    fn writes_leave_only_a_member_that_cannot_be_connected_to() {
        use Availability::{Sick, Unreachable, Well};
        let mut simulation = Simulation::new();
        simulation.run(1, &Member::Fails);
        for (reach, expected) in [
            (Reach::Reachable, [Sick, Well, Well]),
            (Reach::Busy, [Unreachable, Unreachable, Well]),
            (Reach::Silent, [Unreachable, Unreachable, Well]),
            (Reach::Unreachable, [Unreachable; 3]),
        ] {
            simulation.health.reach = reach;
            let availabilities = [
                RequestClass::Read,
                RequestClass::PinnedRead,
                RequestClass::Write,
            ]
            .map(|class| simulation.health.availability(class, simulation.now, 0.5));
            assert_eq!(availabilities, expected);
        }
    }
}
