//! Callers' sidecars: they drive the product's state machines for writes and quorum reads.

use super::application::{Key, PARTITIONS};
use super::model::{Answer, Call, CallId, Fix, Hold, Model, ReadRequest, SentCopy, WriteRequest};
use crate::replication::admission::{Request, RequestKind};
use crate::replication::read::{self, Decision, QuorumRead};
use crate::replication::write::{self, Action, Awaited, CopyId, ReplicatedWrite, Role};
use crate::replication::{Status, next_stamp};
use crate::ring::routing::Write;
use crate::ring::{MemberId, Ring};

const PRECONDITION_FAILED: Status = Status {
    http: 412,
    grpc: None,
};

impl Model {
    /// A new key, which no later write hides, or one of the last few, for which writes compete.
    fn pick_key(&mut self) -> Key {
        let back = self.rng.usize(1..=4);
        match self.writes.len().checked_sub(back) {
            Some(earlier) if self.rng.bool() => self.writes[earlier].key,
            _ => self.writes.len(),
        }
    }

    pub fn start_write(&mut self, caller: usize) {
        let key = self.pick_key();
        let clock = self.now as u64 + self.rng.u64(..500);
        let stamp = next_stamp(self.callers[caller].last_stamp, clock);
        self.callers[caller].last_stamp = stamp;

        let ring = self.callers[caller].sidecar.ring.clone();
        let partition = key % PARTITIONS;
        self.writes.push(WriteRequest {
            caller,
            key,
            stamp,
            is_create_only: ring.write_of(partition) == Write::Primary && self.rng.bool(),
            machine: ReplicatedWrite::new(&ring, partition, &[]),
            ring,
            copies: Vec::new(),
            awaited: None,
        });
        self.drive(self.writes.len() - 1);
    }

    fn drive(&mut self, id: usize) {
        loop {
            let write = &mut self.writes[id];
            match write.machine.next_action() {
                Action::Send { copy, member, role } => self.send_copy(id, copy, member, role),
                Action::Release(copy) => write.copies[copy].hold = Hold::Free,
                Action::Cut(copy) => write.copies[copy].hold = Hold::Cut,
                Action::Respond(copy) => self.respond(id, copy),
                Action::Fail(_) => {}
                Action::Wait(awaited) => return write.awaited = Some(awaited),
                Action::Finish => return write.awaited = None,
            }
        }
    }

    fn send_copy(&mut self, id: usize, copy: CopyId, member: MemberId, mut role: Role) {
        if self.lacks(Fix::NewcomersFollow) {
            role = Role::Voter;
        }
        let write = &mut self.writes[id];
        write.copies.push(SentCopy {
            role,
            hold: match role {
                Role::Voter => Hold::Free,
                Role::Follower => Hold::Held,
            },
            has_succeeded: false,
        });
        let id = CallId::Write { write: id, copy };
        self.calls.push(call(id, &write.ring, write.key, member));
    }

    fn respond(&mut self, id: usize, copy: CopyId) {
        let stops_resending = self.lacks(Fix::ResendAfter421);
        let write = &mut self.writes[id];
        if stops_resending {
            write.machine.give_up_on_ring();
        }

        // A precondition is promised to hold only under `Primary`.
        let mode = write.ring.write_of(write.key % PARTITIONS);
        let is_sure = write.is_create_only && mode == Write::Primary;
        if write.is_create_only && !is_sure {
            self.audit.record_contested(write.key);
        }
        if write.copies[copy].has_succeeded {
            self.audit.record_acknowledged(write.key, write.stamp, mode);
            if is_sure {
                self.audit.record_created(write.key);
            }
        } else if is_sure {
            self.audit.record_refused(id);
        }
    }

    /// Routes a write again, if it waits for a newer ring and its sidecar has one.
    pub fn offer_ring(&mut self, id: usize) {
        let write = &mut self.writes[id];
        let ring = &self.callers[write.caller].sidecar.ring;
        let wants_ring = matches!(write.awaited, Some(Awaited::Ring | Awaited::OutcomeOrRing));
        if wants_ring && *ring != write.ring {
            write.ring = ring.clone();
            write.machine.use_ring(ring, write.key % PARTITIONS, &[]);
            self.drive(id);
        }
    }

    pub fn time_out(&mut self, id: usize) {
        let write = &mut self.writes[id];
        write.awaited = None;
        for copy in write.copies.iter_mut().filter(|it| it.hold == Hold::Held) {
            copy.hold = Hold::Cut;
        }
    }

    pub fn start_read(&mut self, caller: usize) {
        let Some(key) = self.audit.recent_key(self.rng.usize(..4)) else {
            return;
        };
        let ring = &self.callers[caller].sidecar.ring;
        let Ok(machine) = QuorumRead::new(ring, key % PARTITIONS) else {
            return;
        };
        let read = self.reads.len();
        let ask = |member| call(CallId::Read { read, member }, ring, key, member);
        self.calls.extend(machine.members().map(ask));
        self.reads.push(ReadRequest {
            key,
            expected_stamp: self.audit.stamp_to_expect(key),
            machine: Some(machine),
            stamps: Vec::new(),
        });
    }

    pub fn take_answer(&mut self, id: CallId, answer: Answer) {
        match id {
            CallId::Write { write, copy } => self.take_write_answer(write, copy, answer),
            CallId::Read { read, member } => self.take_read_answer(read, member, answer),
        }
    }

    fn take_write_answer(&mut self, id: usize, copy: CopyId, answer: Answer) {
        let write = &mut self.writes[id];
        if write.awaited.is_none() || write.copies[copy].hold == Hold::Cut {
            return;
        }
        let outcome = match answer {
            Answer::Done(_) => write::Outcome::Succeeded,
            Answer::AlreadyExists => write::Outcome::Refused(PRECONDITION_FAILED),
            Answer::Misdirected => write::Outcome::Misdirected,
            Answer::ConnectionRefused => write::Outcome::Unreachable,
            Answer::ConnectionBroke => write::Outcome::Failed,
        };
        write.copies[copy].has_succeeded = outcome == write::Outcome::Succeeded;
        write.machine.record(copy, outcome);
        self.drive(id);
    }

    fn take_read_answer(&mut self, id: usize, member: MemberId, answer: Answer) {
        let read = &mut self.reads[id];
        let Some(machine) = &mut read.machine else {
            return;
        };
        let outcome = match answer {
            Answer::Done(0) => read::Outcome::Missing(0),
            Answer::Done(stamp) => read::Outcome::Found(stamp),
            Answer::Misdirected => read::Outcome::Misdirected,
            _ => read::Outcome::Failed,
        };
        if let Answer::Done(stamp) = answer {
            read.stamps.push((member, stamp));
        }
        machine.record(member, outcome);

        match machine.decision() {
            Decision::Undecided => return,
            Decision::NoQuorum => {}
            Decision::Respond(winner) => {
                let (_, stamp) = *read.stamps.iter().find(|it| it.0 == winner).unwrap();
                self.audit.record_read(read.key, stamp, read.expected_stamp);
            }
        }
        read.machine = None;
    }
}

fn call(id: CallId, ring: &Ring, key: Key, member: MemberId) -> Call {
    let partition = key % PARTITIONS;
    let endpoint = ring.endpoints.member(ring.layout.name_of(member));
    Call {
        id,
        ip: endpoint.unwrap().address.unwrap().ip(),
        request: Request {
            partition,
            version: ring.version(),
            last_change: Some(ring.layout.last_change(partition)),
            kind: match id {
                CallId::Write { .. } => RequestKind::Write,
                CallId::Read { .. } => RequestKind::Read,
            },
            has_stamp: true,
        },
    }
}
