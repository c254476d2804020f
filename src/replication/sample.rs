//! A small store for tests to change.

use crate::ring::catch_up::{Behind, Need};
use crate::ring::handoff::{Handoff, Handoffs};
use crate::ring::routing::Write;
use crate::ring::{Endpoint, Endpoints, Layout, Member, MemberId, Ring, Table};

pub const A: MemberId = 0;
pub const B: MemberId = 1;
pub const C: MemberId = 2;
pub const D: MemberId = 3;
const NAMES: [&str; 4] = ["a", "b", "c", "d"];

pub struct Sample {
    pub layout: Layout,
    pub endpoints: Endpoints,
}

impl Sample {
    /// Version 5, with `write: Quorum`. Partition 0 is on `a`, `b` and `c`, and last changed in
    /// version 3. Partition 1 is on `a` and `b`, and has never changed. `d` holds nothing.
    pub fn new() -> Self {
        let member = |name: &str| Member {
            name: name.into(),
            weight: 1.0,
            ..Member::default()
        };
        let endpoint = |name: &str| Endpoint {
            name: name.into(),
            address: Some(([10, 0, 0, 1], 80).into()),
            ..Endpoint::default()
        };
        let mut layout = Layout {
            version: 5,
            members: NAMES.map(member).into(),
            table: Table::new(2, 3),
            handoffs: Some(Handoffs {
                changes: vec![[3, 0].into(), [0, 0].into()],
                ..Handoffs::default()
            }),
            ..Layout::empty("store", "x")
        };
        layout.table.set_row(0, &[A, B, C]);
        layout.table.set_row(1, &[A, B]);

        let mut endpoints = Endpoints {
            members: NAMES.map(endpoint).into(),
            ..Endpoints::default()
        };
        endpoints.routing.write = Write::Quorum;
        Self { layout, endpoints }
    }

    pub fn ring(&self) -> Ring {
        Ring::new(self.layout.clone(), self.endpoints.clone())
    }

    pub fn handoffs(&mut self) -> &mut Handoffs {
        self.layout.handoffs.as_mut().unwrap()
    }

    pub fn endpoint(&mut self, member: MemberId) -> &mut Endpoint {
        &mut self.endpoints.members[usize::from(member)]
    }

    /// A new version, in which partition 0 changes to this row and has no hand-off.
    pub fn change_to(&mut self, row: &[MemberId]) {
        self.layout.version += 1;
        self.layout.table.set_row(0, row);
        let version = self.layout.version;
        let handoffs = self.handoffs();
        handoffs.changes[0].record(version);
        handoffs.open.clear();
    }

    pub fn set_behind(&mut self, members: &[MemberId], need: Need) {
        let behind = |&member| Behind {
            partition: 0,
            member,
            need,
        };
        self.handoffs().behind = members.iter().map(behind).collect();
    }

    /// In a new version, a hand-off of partition 0 from `c` to `d` replaces any that was open.
    pub fn begin_handoff(&mut self) {
        self.layout.version += 1;
        let version = self.layout.version;
        self.handoffs().changes[0].last = version;
        self.handoffs().open = vec![Handoff {
            partition: 0,
            began_in_version: version,
            began_at: 0,
            to: vec![A, B, D],
            newcomers: vec![D],
            incarnation: 0,
            sources: vec![C],
            may_lack_writes: false,
            copy: None,
            write: None,
        }];
    }
}
