//! The stages of a hand-off. The pacer sees each open one as done, and may not touch its partition.
//!
//! A hand-off counts against the limits while it is open, and for an interval after it closes. So the limits hold both
//! for when moves begin and for when they switch, however long the copies take.

use super::spec::HandoffSpec;
use super::{State, ledger::Ledger, random::mix, seats::Seats};
use crate::ring::handoff::{Copying, Handoff, Handoffs, Loss};
use crate::ring::routing::Write;
use crate::ring::table::{has, same_roles};
use crate::ring::{Layout, MemberId, Millis, Row, Table};

pub struct Stages<'a> {
    spec: &'a HandoffSpec,
    seats: &'a Seats,
    version: u64,
    now: Millis,
    state: Handoffs,
    /// Open, or closed in this step: one version changes a partition once.
    locked: Vec<bool>,
    lost: Vec<u32>,
    closed_any: bool,
}

enum Sources {
    Fit(Row),
    /// Fit ones are down, and may return.
    Awaited,
    Partial(Row),
}

impl<'a> Stages<'a> {
    /// Cancels, advances or switches each open hand-off. `table` gets the switches.
    pub fn advance(
        previous: &Layout,
        table: &mut Table,
        seats: &'a Seats,
        spec: &'a HandoffSpec,
        ledger: &mut Ledger,
    ) -> Self {
        let mut state = previous.handoffs.clone().unwrap_or_default();
        state.changes.resize(table.partitions(), [0; 2]);
        state
            .losses
            .retain(|loss| loss.version > spec.progress.accepted_loss);
        let open = std::mem::take(&mut state.open);
        let (version, now, locked) = (
            previous.version + 1,
            ledger.now,
            vec![false; table.partitions()],
        );
        let mut stages = Self {
            spec,
            seats,
            version,
            now,
            state,
            locked,
            lost: Vec::new(),
            closed_any: false,
        };
        for mut handoff in open
            .iter()
            .map(|handoff| handoff.renumbered(&seats.of_previous))
        {
            let (partition, row) = (handoff.partition, Row::from(table.row(handoff.partition)));
            stages.locked[partition] = true;
            let stands = stages.still_stands(&handoff, &row);
            let switches = stands && stages.progress(&mut handoff, &row);
            ledger.charge(partition, &row, &handoff.to, switches || !stands);
            if switches {
                table.set_row(partition, &handoff.to);
                stages
                    .lost
                    .extend(handoff.partial.then_some(partition as u32));
            }
            if switches || !stands {
                stages.mark_changed(partition);
                stages.closed_any = true;
            } else {
                stages.state.open.push(handoff);
            }
        }
        stages
    }

    /// `table` as it will be when all that is open has switched.
    pub fn as_if_done(&self, table: &Table) -> Table {
        let mut done = table.clone();
        self.state
            .open
            .iter()
            .for_each(|handoff| done.set_row(handoff.partition, &handoff.to));
        done
    }

    /// Whether the pacer may change `row` into `to`.
    pub fn allows(&self, partition: usize, row: &[MemberId], to: &[MemberId]) -> bool {
        let incoming = self.incoming(row, to);
        let can_copy = || incoming.is_empty() || !matches!(self.sources(row, to), Sources::Awaited);
        !self.locked[partition]
            && incoming
                .iter()
                .all(|&member| self.seats.state(member) == State::Up)
            && can_copy()
    }

    /// Turns the pacer's changes that need a copy into hand-offs, and puts their rows back as they are in `actual`.
    pub fn begin(&mut self, actual: &Table, walked: &mut Table, ledger: &mut Ledger) {
        let mut begun = vec![false; actual.partitions()];
        for (partition, row) in actual.rows().enumerate() {
            let to = Row::from(walked.row(partition));
            if self.locked[partition] {
                walked.set_row(partition, row);
                continue;
            }
            if same_roles(row, &to) {
                continue;
            }
            self.mark_changed(partition);
            let incoming = self.incoming(row, &to);
            if incoming.is_empty() {
                continue;
            }
            let mut handoff = Handoff {
                partition,
                since: self.version,
                began_at: self.now,
                to: to.to_vec(),
                incoming: incoming.to_vec(),
                incarnation: self.incarnation(&incoming),
                from: Vec::new(),
                partial: false,
                copy: None,
            };
            if self.progress(&mut handoff, row) {
                self.lost.push(partition as u32);
            } else {
                walked.set_row(partition, row);
                begun[partition] = true;
                self.state.open.push(handoff);
            }
        }
        ledger.defer(&begun);
        self.state.open.sort_by_key(|handoff| handoff.partition);
    }

    /// When time alone will next let something advance.
    pub fn next_step_at(&self) -> Option<Millis> {
        let copies = self
            .state
            .open
            .iter()
            .filter_map(|handoff| Some(handoff.copy?.at + self.spec.after?));
        let unasked = self.spec.progress.confirmed.is_none()
            && self.state.open.iter().any(|h| h.since == self.version);
        copies
            .chain((self.closed_any || unasked).then_some(self.now))
            .min()
    }

    pub fn open(&self) -> usize {
        self.state.open.len()
    }

    pub fn into_stored(mut self, ids: &[MemberId]) -> Handoffs {
        self.state
            .open
            .iter_mut()
            .for_each(|handoff| *handoff = handoff.renumbered(ids));
        if !self.lost.is_empty() {
            self.lost.sort_unstable();
            self.state.losses.push(Loss {
                version: self.version,
                partitions: self.lost,
            });
        }
        self.state
    }

    fn mark_changed(&mut self, partition: usize) {
        self.state.changes[partition] = [self.version, self.state.changes[partition][0]];
    }

    /// The members of `to` that would otherwise lack writes which they are counted on to have.
    fn incoming(&self, row: &[MemberId], to: &[MemberId]) -> Row {
        let lacks = |member: &MemberId| match self.spec.write {
            _ if !has(row, *member) => true,
            Write::Primary => Some(member) == to.first() && to.first() != row.first(),
            // The one that leaves may have been needed for a write's majority.
            Write::Quorum => to.len() < row.len(),
            Write::All => false,
        };
        to.iter().copied().filter(lacks).collect()
    }

    fn incarnation(&self, members: &[MemberId]) -> u32 {
        members.iter().fold(0, |digest, &member| {
            mix(digest ^ self.seats.incarnation(member).unwrap_or(0))
        }) as u32
    }

    fn still_stands(&self, handoff: &Handoff, row: &[MemberId]) -> bool {
        handoff
            .to
            .iter()
            .all(|&member| self.seats.state(member) != State::Gone)
            && handoff
                .incoming
                .iter()
                .all(|&member| self.seats.state(member) == State::Up)
            && handoff.incarnation == self.incarnation(&handoff.incoming)
            && *handoff.incoming == *self.incoming(row, &handoff.to)
    }

    /// A member that is gone may still be running, as in a scale-down.
    fn is_reachable(&self, member: MemberId) -> bool {
        self.seats.incarnation(member).is_some()
    }

    fn sources(&self, row: &[MemberId], to: &[MemberId]) -> Sources {
        let leaving = Row::difference(row, to);
        let fit = |usable: &dyn Fn(MemberId) -> bool| {
            let all: Row = row
                .iter()
                .copied()
                .filter(|&member| usable(member))
                .collect();
            let enough = match self.spec.write {
                Write::Primary => {
                    return row.get(..1).filter(|lead| usable(lead[0])).map(Row::from);
                }
                Write::Quorum => Write::Quorum.needed(row.len()),
                Write::All => 1,
            };
            let replaced = !leaving.is_empty()
                && to.len() <= row.len()
                && leaving.iter().all(|&member| usable(member));
            if replaced {
                Some(leaving)
            } else {
                (all.len() >= enough).then_some(all)
            }
        };
        match fit(&|member| self.is_reachable(member)) {
            Some(sources) => Sources::Fit(sources),
            None if fit(&|member| {
                self.is_reachable(member) || self.seats.state(member) == State::Down
            })
            .is_some() =>
            {
                Sources::Awaited
            }
            None => Sources::Partial(
                row.iter()
                    .copied()
                    .filter(|&member| self.is_reachable(member))
                    .collect(),
            ),
        }
    }

    /// Moves a hand-off on, and returns whether it is time to switch.
    fn progress(&self, handoff: &mut Handoff, row: &[MemberId]) -> bool {
        let progress = &self.spec.progress;
        if let Some(copy) = handoff.copy {
            let sources_stay = handoff.from.iter().all(|&member| self.is_reachable(member));
            let has_it = |&member: &MemberId| {
                progress.has_copied(self.seats.name(member), handoff.partition, copy.version)
            };
            let done = match self.spec.after {
                Some(wait) => sources_stay && self.now >= copy.at + wait,
                None => handoff.incoming.iter().all(has_it),
            };
            if done || sources_stay {
                return done;
            }
        }
        let (from, partial) = match self.sources(row, &handoff.to) {
            Sources::Fit(from) => (from, false),
            Sources::Awaited => (Row::default(), false),
            Sources::Partial(from) => (from, true),
        };
        let has_begun =
            |&member: &MemberId| progress.has_confirmed(self.seats.name(member), handoff.since);
        let confirmed =
            handoff.since < self.version && !from.is_empty() && from.iter().all(has_begun);
        (handoff.from, handoff.partial) = (from.to_vec(), partial);
        handoff.copy = confirmed.then_some(Copying {
            version: self.version,
            at: self.now,
        });
        // With no copy left anywhere, there is nothing to wait for.
        partial && from.is_empty()
    }
}
