//! Members: each is a guard that makes the product's decisions, and the application behind it.

use super::model::{Answer, Call, CallId, Guard, Hold, Model, name_of, ordinal_of};
use crate::replication::admission::{self, Verdict};
use crate::replication::write::Role;
use crate::ring::view::{self, Gain};
use crate::ring::{Layout, Ring};

impl Guard {
    /// Whether every request that its ring makes stale has ended.
    pub fn has_drained(&self, member: &str) -> bool {
        let is_stale = |call: &Call| admission::is_stale(self.layout(), member, &call.request);
        !self.open.iter().any(is_stale)
    }

    pub fn layout(&self) -> &Layout {
        &self.sidecar.ring.layout
    }
}

impl Model {
    /// Brings a call to its guard. One that has to wait there stays among the calls.
    pub fn deliver_call(&mut self, index: usize) {
        let call = self.calls[index];
        let is_addressed = |guard: &&mut Guard| guard.ip == call.ip;
        let mut members = self.members.iter_mut().enumerate();
        let found = members
            .find_map(|(ordinal, it)| Some((ordinal, it.guard.as_mut().filter(is_addressed)?)));

        if let Some((ordinal, guard)) = found {
            let must_end_first = |open: &Call| {
                admission::must_end_first(guard.layout(), &open.request, &call.request)
            };
            match admission::judge(&guard.sidecar.ring, &name_of(ordinal), &call.request) {
                Verdict::WaitForRing => return,
                Verdict::Admit if guard.open.iter().any(must_end_first) => return,
                Verdict::Admit => guard.open.push(call),
                Verdict::Refuse(_) => self.answers.push((call.id, Answer::Misdirected)),
            }
        } else {
            self.answers.push((call.id, Answer::ConnectionRefused));
        }
        self.calls.swap_remove(index);
    }

    /// The application answers one of the open calls, unless its end is held back.
    pub fn serve_call(&mut self, ordinal: usize) {
        let member = &mut self.members[ordinal];
        let Some(guard) = &mut member.guard else {
            return;
        };
        let Some(index) = self.rng.choice(0..guard.open.len()) else {
            return;
        };
        let call = guard.open[index];

        let answer = match call.id {
            CallId::Read { read, .. } => Answer::Done(member.volume.stamp(self.reads[read].key)),
            CallId::Write { write: id, copy } => {
                let write = &self.writes[id];
                let copy = &write.copies[copy];
                let tests_precondition = write.is_create_only && copy.role == Role::Voter;
                match copy.hold {
                    Hold::Held => return,
                    Hold::Cut => Answer::ConnectionBroke,
                    Hold::Free if tests_precondition && member.volume.stamp(write.key) > 0 => {
                        Answer::AlreadyExists
                    }
                    Hold::Free => {
                        let version = call.request.version;
                        member.volume.put(write.key, write.stamp, version);
                        self.audit.record_applied(id);
                        Answer::Done(write.stamp)
                    }
                }
            }
        };
        guard.open.swap_remove(index);
        self.answers.push((call.id, answer));
    }

    /// The application acts on `/v1/partitions`.
    pub fn drop_released_data(&mut self, ordinal: usize) {
        let name = name_of(ordinal);
        let member = &mut self.members[ordinal];
        let Some(guard) = member.guard.as_ref().filter(|it| it.has_drained(&name)) else {
            return;
        };
        let layout = guard.layout();
        for partition in layout.droppable(&name) {
            member.volume.drop_unless_newer(partition, layout.version);
        }
    }

    /// With `handoff.after`, applications copy unasked, as soon as they can.
    pub fn copy_unasked(&mut self) {
        for ordinal in 0..self.members.len() {
            if let Some(guard) = &self.members[ordinal].guard {
                self.copy_gains(ordinal, &guard.sidecar.ring.clone());
            }
        }
    }

    /// Makes the copies that `ring` asks of a member. Returns each one's partition and version.
    pub fn copy_gains(&mut self, ordinal: usize, ring: &Ring) -> Vec<(usize, u64)> {
        let gains = view::gains(ring, &name_of(ordinal));
        let copy = |gain: Gain<'_>| Some((gain.partition, self.copy(ordinal, &gain)?));
        gains.into_iter().filter_map(copy).collect()
    }

    fn copy(&mut self, ordinal: usize, gain: &Gain<'_>) -> Option<u64> {
        let version = gain.version?;
        for source in &gain.from {
            let source = &self.members[ordinal_of(source.name)];
            let guard = source.guard.as_ref();
            guard.filter(|guard| guard.layout().version >= version)?;
            for (key, stamp) in source.volume.records(gain.partition) {
                self.members[ordinal].volume.put(key, stamp, version);
            }
        }
        Some(version)
    }
}
