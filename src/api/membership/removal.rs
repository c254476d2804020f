//! When a member that is not up has been waited for long enough, and counts as gone.

use super::member::Entry;
use super::outlook::Outlook;
use super::shutdown::needed_members;
use crate::api::spec::RingSpec;
use crate::plan::State;
use crate::ring::{Endpoints, Layout, Millis};
use std::collections::BTreeSet;

/// StatefulSets go to zero one after another, and come back in steps. A repair between two such
/// steps would lose their table.
const WAIT_FOR_SCALING: Millis = 10_000;
/// The same wait, where a cache cannot serve some partition meanwhile.
const SHORT_WAIT_FOR_SCALING: Millis = 1_000;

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

    /// Removes the members whose names nothing is known to bring back. A freeze does not stop this,
    /// or it would never end. The clock runs only while there is a member to take their place.
    pub fn remove_missing(&mut self, entries: &mut [Entry], layout: &Layout) {
        let eligible = entries.iter().filter(|entry| entry.can_take_replicas());
        let eligible = eligible.count();
        if eligible == 0 {
            return suspend(entries);
        }

        let is_store = self.spec.handoff.is_some();
        // A store's data needs as many members to go to as it has replicas.
        let has_enough_members = !is_store || eligible >= self.spec.replicas;
        let is_known = |entry: &&Entry| layout.index_of(&entry.endpoint.name).is_some();
        let mut known = entries.iter().filter(is_known);
        let is_replaced_whole = !is_store && known.all(|entry| entry.outlook != Outlook::Returns);
        let urgent = self.urgently_missed(entries, layout);

        for entry in entries {
            let last_since = entry.endpoint.missing_since.take();
            if !entry.outlook.is_in_doubt() {
                continue;
            }
            let since = last_since.unwrap_or(self.now).min(self.now);
            entry.endpoint.missing_since = Some(since);

            let is_stopping = !entry.endpoint.suspended;
            let is_urgent = is_stopping && urgent.contains(entry.endpoint.name.as_str());
            let wait = match entry.outlook {
                _ if is_replaced_whole => 0,
                Outlook::Unlikely if is_urgent => 0,
                Outlook::ScaledToZero if is_urgent => SHORT_WAIT_FOR_SCALING,
                Outlook::ScaledToZero if is_stopping => WAIT_FOR_SCALING,
                Outlook::AwaitsScaleUp if !is_store => WAIT_FOR_SCALING,
                _ if has_enough_members => self.remove_after(),
                _ => continue,
            };
            self.remove_at(since + wait.min(self.remove_after()), entry);
        }
    }

    /// The members without which a cache fails requests. A store would rather wait for its data.
    fn urgently_missed<'layout>(
        &self,
        entries: &[Entry],
        layout: &'layout Layout,
    ) -> BTreeSet<&'layout str> {
        let any_in_doubt = entries.iter().any(|entry| entry.outlook.is_in_doubt());
        if self.spec.handoff.is_some() || !any_in_doubt {
            return BTreeSet::new();
        }
        needed_members(entries, self.spec, layout)
    }

    /// Removes the members that have been down for `removeAfter`. It is not for a frozen ring.
    pub fn remove_down(&mut self, entries: &mut [Entry], previous: &Endpoints) {
        for entry in entries {
            if entry.candidate.state != State::Down || entry.outlook.is_scaled_away() {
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

/// No member is up, so every clock stops, and those in doubt may yet return. If only StatefulSets
/// at zero remain they count as gone, for which the planner leaves the table as it is.
fn suspend(entries: &mut [Entry]) {
    let is_unwanted = |entry: &Entry| entry.is_gone() || entry.outlook.is_scaled_away();
    let nothing_remains = entries.iter().all(is_unwanted);
    for entry in entries {
        entry.endpoint.missing_since = None;
        entry.endpoint.suspended = entry.outlook.is_in_doubt();
        if nothing_remains {
            entry.candidate.state = State::Gone;
        }
    }
}

pub fn earlier(current: Option<Millis>, time: Millis) -> Millis {
    current.map_or(time, |current| current.min(time))
}
