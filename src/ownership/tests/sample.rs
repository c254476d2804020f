//! Pods, tables and records for the tests. Pod `a` has the `instance` `a1`, and its successor `a2`.

use crate::ownership::inputs::{Inputs, Member, RoutingMode};
use crate::ring::owners::{OwnerPod, Owners, Ownership, Promise};
use crate::ring::{self, Layout, MemberId, Millis, Table};
use std::sync::Arc;

pub const LEASE: Millis = 15_000;

pub fn pod(instance: &str) -> Arc<OwnerPod> {
    Arc::new(OwnerPod {
        name: instance[..1].to_owned(),
        instance: instance.to_owned(),
        address: ([127, 0, 0, 1], 7702).into(),
    })
}

pub fn up(instance: &str) -> Option<Member> {
    Some(Member {
        pod: pod(instance),
        is_up: true,
    })
}

/// A table over the members `a`, `b` and so on.
pub fn layout(members: usize, rows: &[Vec<MemberId>]) -> Arc<Layout> {
    let mut table = Table::new(rows.len(), rows[0].len());
    for (partition, row) in rows.iter().enumerate() {
        table.set_row(partition, row);
    }
    let members = ('a'..).take(members).map(|name| ring::Member {
        name: name.into(),
        weight: 1.0,
        ..ring::Member::default()
    });
    Arc::new(Layout {
        members: members.collect(),
        table,
        ..Layout::empty("rooms", "x")
    })
}

/// Every member's first pod is up.
pub fn inputs(members: usize, rows: &[Vec<MemberId>]) -> Inputs {
    let names = ('a'..).take(members);
    Inputs {
        layout: layout(members, rows),
        members: names.map(|name| up(&format!("{name}1"))).collect(),
        lease: LEASE,
        partitions: rows.len(),
        routing_mode: RoutingMode::Owners,
    }
}

/// A record whose first wait is over.
pub fn record(partitions: Vec<Ownership>) -> Owners {
    let epochs = partitions.iter().filter_map(|it| Some(it.grant()?.epoch));
    Owners {
        uid: "first".to_owned(),
        revision: 1,
        lease: LEASE,
        longest_lease: LEASE,
        last_epoch: epochs.max().unwrap_or(0),
        promise: Promise::Starting,
        partitions,
    }
}
