//! The members that one donor's parts are offered to, those with the most room first.

use super::loaded_table::LoadedTable;
use crate::ring::MemberId;
use std::collections::BinaryHeap;

/// A member that cannot take this many parts in a row is offered no more, as it is most likely in
/// the wrong zone for all of them.
const MAX_REFUSALS: u8 = 4;

pub struct Receivers {
    /// The ratio at which a member has no room left.
    full_ratio: f64,
    waiting: BinaryHeap<Receiver>,
    /// Those that could not take the present part.
    passed_over: Vec<Receiver>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Receiver {
    /// The bits of a positive number of requests, which sort as the number does.
    room: u64,
    member: MemberId,
    refusals: u8,
}

impl Receivers {
    pub fn new(loaded: &LoadedTable<'_>, members: &[MemberId], full_ratio: f64) -> Self {
        let with_room = |&member: &MemberId| Receiver::new(loaded, member, full_ratio);
        Self {
            full_ratio,
            waiting: members.iter().filter_map(with_room).collect(),
            passed_over: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn first(&self) -> Option<MemberId> {
        Some(self.waiting.peek()?.member)
    }

    /// For when the first has taken a part.
    pub fn update_first(&mut self, loaded: &LoadedTable<'_>) {
        if let Some(first) = self.waiting.pop() {
            self.waiting
                .extend(Receiver::new(loaded, first.member, self.full_ratio));
        }
    }

    pub fn pass_over_first(&mut self) {
        if let Some(mut first) = self.waiting.pop() {
            first.refusals += 1;
            if first.refusals < MAX_REFUSALS {
                self.passed_over.push(first);
            }
        }
    }

    pub fn start_next_part(&mut self) {
        self.waiting.extend(self.passed_over.drain(..));
    }
}

impl Receiver {
    fn new(loaded: &LoadedTable<'_>, member: MemberId, full_ratio: f64) -> Option<Self> {
        let room = loaded.loads.share(member) * full_ratio - loaded.loads.requests(member);
        (room > 0.0 && loaded.may_receive(member)).then_some(Self {
            room: room.to_bits(),
            member,
            refusals: 0,
        })
    }
}
