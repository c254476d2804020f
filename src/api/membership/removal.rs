//! When a member that is not up has been waited for long enough, and counts as gone.

use super::member::Entry;
use super::outlook::Outlook;
use super::shutdown::needed_members;
use crate::api::spec::RingSpec;
use crate::plan::State;
use crate::ring::{Endpoints, Layout, Millis};

/// StatefulSets go to zero one after another, and the first must not be repaired onto the last.
const WAIT_FOR_OTHER_SETS: Millis = 10_000;
/// The same wait, where a cache cannot serve some partition meanwhile.
const SHORT_WAIT_FOR_OTHER_SETS: Millis = 1_000;

pub struct Timers<'a> {
    spec: &'a RingSpec,
    now: Millis,
    /// When the next of them runs out.
    pub next_deadline: Option<Millis>,
}

impl<'a> Timers<'a> {
    pub fn new(spec: &'a RingSpec, now: Millis) -> Self {
        Self {
            spec,
            now,
            next_deadline: None,
        }
    }

    /// Removes the members whose names nothing is known to bring back. A freeze does not stop
    /// this, or it would never end. The clock runs only while there is a member to take their place.
    pub fn remove_missing(&mut self, entries: &mut [Entry], layout: &Layout) {
        let is_leaving = |entry: &Entry| entry.is_gone() || entry.outlook == Outlook::ScaledToZero;
        let nobody_remains = entries.iter().all(is_leaving);
        let takers = entries.iter().filter(|entry| entry.can_take_replicas());
        let takers = takers.count();
        // A store waits until its data has all of its replicas' worth of members to go to.
        let has_enough_takers = self.spec.handoff.is_none() || takers >= self.spec.replicas;
        let wait_for_other_sets = self.wait_for_other_sets(entries, layout);

        for entry in entries {
            let is_missing = matches!(entry.outlook, Outlook::Unknown | Outlook::ScaledToZero);
            let last_since = entry.endpoint.missing_since.take();
            if nobody_remains {
                entry.candidate.state = State::Gone;
            }
            if !is_missing || takers == 0 {
                continue;
            }
            let since = last_since.unwrap_or(self.now).min(self.now);
            entry.endpoint.missing_since = Some(since);

            // One that was down before the others came up is in a set that has yet to return.
            let was_down_first = entry.endpoint.down_since.is_some_and(|down| down < since);
            if entry.outlook == Outlook::ScaledToZero && !was_down_first {
                self.remove_at(since + wait_for_other_sets, entry);
            } else if has_enough_takers {
                self.remove_at(since + self.remove_after(), entry);
            }
        }
    }

    fn wait_for_other_sets(&self, entries: &[Entry], layout: &Layout) -> Millis {
        let is_at_zero = |entry: &&Entry| entry.outlook == Outlook::ScaledToZero;
        let mut at_zero = entries.iter().filter(is_at_zero).peekable();
        let mut wait = WAIT_FOR_OTHER_SETS;
        if self.spec.handoff.is_none() && at_zero.peek().is_some() {
            let needed = needed_members(entries, self.spec, layout);
            if at_zero.any(|entry| needed.contains(entry.endpoint.name.as_str())) {
                wait = SHORT_WAIT_FOR_OTHER_SETS;
            }
        }
        wait.min(self.remove_after())
    }

    /// Removes the members that have been down for `removeAfter`. It is not for a frozen ring.
    pub fn remove_down(&mut self, entries: &mut [Entry], previous: &Endpoints) {
        for entry in entries {
            if entry.candidate.state != State::Down || entry.outlook == Outlook::ScaledToZero {
                continue;
            }
            // The timers start again when a freeze ends.
            let down_since = match entry.endpoint.down_since {
                Some(since) if !previous.frozen => since,
                _ => self.now,
            };
            entry.endpoint.down_since = Some(down_since);
            self.remove_at(down_since + self.remove_after(), entry);
        }
    }

    fn remove_at(&mut self, deadline: Millis, entry: &mut Entry) {
        if deadline <= self.now {
            entry.candidate.state = State::Gone;
        } else {
            self.next_deadline = Some(earlier(self.next_deadline, deadline));
        }
    }

    fn remove_after(&self) -> Millis {
        self.spec.rebalance.remove_after.millis()
    }
}

pub fn earlier(current: Option<Millis>, time: Millis) -> Millis {
    current.map_or(time, |current| current.min(time))
}
