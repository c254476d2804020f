//! The operator's side, against guards that answer at once or not at all.

use super::sample::{LEASE, inputs, layout, record, up};
use crate::ownership::assigner::{Assigner, Stored, Time};
use crate::ownership::inputs::{Inputs, RoutingMode};
use crate::ownership::messages::{Answer, LeaseState, Report};
use crate::ownership::summary::{Summary, Unfit};
use crate::ring::Millis;
use crate::ring::owners::{Owners, Ownership, Promise};
use std::collections::BTreeMap;

const STEP: Millis = 250;
const UNIX_START: Millis = 1_800_000_000_000;

#[derive(Clone, Copy)]
enum Guard {
    Reports(LeaseState),
    Silent,
    Old,
}

struct Ring {
    assigner: Assigner,
    inputs: Inputs,
    record: Owners,
    /// By `instance`. The others hold their leases.
    guards: BTreeMap<&'static str, Guard>,
    now: Millis,
    /// The pods that have owned partition 0, in order.
    owners_so_far: Vec<String>,
}

impl Ring {
    /// Members `a`, `b` and `c`, with one partition on this row, and no record yet.
    fn new(row: &[u16]) -> Self {
        let mut assigner = Assigner::default();
        let (uid, owners) = ("first".to_owned(), None);
        assigner.record_stored(Stored::Void { uid, owners }, 0);
        Self {
            assigner,
            inputs: inputs(3, &[row.to_vec()]),
            record: record(vec![Ownership::Unknown { since: 0 }]),
            guards: BTreeMap::new(),
            now: 0,
            owners_so_far: Vec::new(),
        }
    }

    fn serving(row: &[u16]) -> Self {
        let mut ring = Self::new(row);
        ring.time_until_owner("a1");
        ring
    }

    fn step(&mut self) {
        self.now += STEP;
        for (instance, wanted) in self.assigner.polls_wanted(&self.inputs) {
            let guard = self.guards.get(instance.as_str()).copied();
            let answer = match guard.unwrap_or(Guard::Reports(LeaseState::Held)) {
                Guard::Reports(lease) => Answer::Report(Report {
                    instance: instance.clone(),
                    lease,
                    confirmed: wanted.revoke,
                }),
                Guard::Silent => Answer::Failed("timed out".to_owned()),
                Guard::Old => Answer::OldGuard,
            };
            self.assigner.record_answer(&instance, answer, self.now);
        }
        let (now, unix) = (self.now, UNIX_START + self.now);
        if let Some(next) = self.assigner.next_record(&self.inputs, Time { now, unix }) {
            self.assigner
                .record_stored(Stored::Valid(next.clone()), now);
            self.record = next;
        }
        if let Some(owner) = self.owner().map(str::to_owned)
            && self.owners_so_far.last() != Some(&owner)
        {
            self.owners_so_far.push(owner);
        }
    }

    fn run_for(&mut self, time: Millis) {
        for _ in 0..time / STEP {
            self.step();
        }
    }

    fn time_until(&mut self, holds: impl Fn(&Self) -> bool) -> Millis {
        let began = self.now;
        while !holds(self) {
            assert!(self.now - began < 3_600_000, "{:?}", self.record);
            self.step();
        }
        self.now - began
    }

    fn time_until_owner(&mut self, instance: &str) -> Millis {
        self.time_until(|ring| ring.owner() == Some(instance))
    }

    fn owner(&self) -> Option<&str> {
        Some(&self.record.grant(0)?.pod.instance)
    }

    fn set_up(&mut self, member: usize, is_up: bool) {
        self.inputs.members[member].as_mut().unwrap().is_up = is_up;
    }

    fn summary(&self) -> Summary {
        self.assigner.summary(&self.inputs).unwrap()
    }
}

#[test]
fn with_no_record_the_first_owner_waits_a_minute_and_the_margin() {
    let mut ring = Ring::new(&[0, 1]);

    assert_eq!(ring.time_until_owner("a1"), STEP + 62_000);
    assert_eq!(ring.record.promise, Promise::InForce);
    assert_eq!(ring.record.longest_lease, LEASE);
    assert_eq!(ring.record.last_epoch, (UNIX_START + ring.now) as u64);
}

#[test]
fn a_planned_move_takes_two_writes_and_no_wait() {
    let mut ring = Ring::serving(&[0, 1]);
    let epoch = ring.record.last_epoch;
    ring.inputs.layout = layout(3, &[vec![1, 0]]);

    ring.step();
    assert_eq!(ring.summary().unowned, [0]);
    ring.step();
    assert_eq!(ring.owner(), Some("b1"));
    assert!(ring.record.last_epoch > epoch);
}

#[test]
fn a_silent_owner_is_replaced_after_the_lease_by_the_rows_next_or_else_by_any() {
    for (row, successors) in [(&[0, 2][..], &["c1"][..]), (&[0], &["b1", "c1"])] {
        let mut ring = Ring::serving(row);
        ring.guards.insert("a1", Guard::Silent);

        let noticed = ring.time_until(|ring| ring.owner().is_none());
        let waited = ring.time_until(|ring| ring.owner().is_some());

        assert_eq!((noticed, waited), (4_000, LEASE + 2_000));
        assert!(successors.contains(&ring.owner().unwrap()));
    }
}

#[test]
fn an_owner_that_reports_a_lapsed_lease_confirms_and_saves_the_wait() {
    let mut ring = Ring::serving(&[0, 1]);
    ring.guards.insert("a1", Guard::Reports(LeaseState::Lapsed));

    assert_eq!(ring.time_until_owner("b1"), 4_000 + STEP);
}

#[test]
fn an_operator_that_loses_and_finds_all_guards_moves_nothing() {
    for away in [Guard::Silent, Guard::Reports(LeaseState::Lapsed)] {
        let mut ring = Ring::serving(&[0, 1]);
        let before = ring.record.clone();

        // The owner is the first to go, and the last to return.
        for instance in ["a1", "b1", "c1"] {
            ring.guards.insert(instance, away);
            ring.run_for(1_500);
        }
        ring.run_for(600_000);
        assert_eq!(Vec::from_iter(ring.summary().owners_without_lease), ["a"]);
        for instance in ["c1", "b1", "a1"] {
            ring.guards.remove(instance);
            ring.run_for(1_500);
        }
        ring.run_for(60_000);

        assert_eq!(ring.record, before);
    }
}

#[test]
fn a_partition_goes_back_if_the_operator_then_loses_the_other_guards_too() {
    let mut ring = Ring::serving(&[0, 1]);
    let epoch = ring.record.last_epoch;
    ring.guards.insert("a1", Guard::Silent);
    ring.time_until(|ring| ring.owner().is_none());
    ring.guards
        .extend([("b1", Guard::Silent), ("c1", Guard::Silent)]);

    assert_eq!(ring.time_until_owner("a1"), LEASE + 2_000);
    let given_back = ring.record.clone();
    assert!(given_back.last_epoch > epoch);
    ring.run_for(600_000);
    assert_eq!(ring.record, given_back);
}

#[test]
fn an_owner_that_is_down_keeps_its_partitions_while_nobody_could_take_them() {
    let mut ring = Ring::serving(&[0, 1]);
    for member in 0..3 {
        ring.set_up(member, false);
    }
    ring.run_for(60_000);
    assert_eq!(ring.owner(), Some("a1"));

    ring.set_up(2, true);
    assert_eq!(ring.time_until_owner("c1"), 2 * STEP);
}

#[test]
fn a_flapping_primary_gets_its_partition_back_only_once_it_stays_well() {
    let mut ring = Ring::serving(&[0, 1]);
    for _ in 0..20 {
        ring.set_up(0, false);
        ring.run_for(2_000);
        ring.set_up(0, true);
        ring.run_for(25_000);
    }
    assert_eq!(ring.owners_so_far, ["a1", "b1"]);

    assert!(ring.time_until_owner("a1") <= 600_000);
}

#[test]
fn the_wait_for_a_primary_that_failed_doubles_until_it_has_long_been_well() {
    let mut ring = Ring::serving(&[0, 1]);
    let mut seconds_after_failure = |well_for| {
        ring.run_for(well_for);
        ring.set_up(0, false);
        ring.time_until_owner("b1");
        ring.set_up(0, true);
        ring.time_until_owner("a1") / 1_000
    };

    let waits = [0, 0, 0, 1_200_000].map(&mut seconds_after_failure);
    assert_eq!(waits, [30, 60, 120, 30]);
}

#[test]
fn a_pod_that_returns_under_its_name_waits_for_the_one_that_was_force_deleted() {
    let mut ring = Ring::serving(&[0, 1]);
    ring.guards.insert("a1", Guard::Silent);
    ring.inputs.members[0] = up("a2");

    assert_eq!(ring.time_until_owner("a2"), STEP + LEASE + 2_000);
}

#[test]
fn a_shorter_lease_shortens_the_wait_only_once_the_longer_has_ended() {
    let wait_after = |time| {
        let mut ring = Ring::serving(&[0, 1]);
        ring.inputs.lease = 2_000;
        ring.run_for(time);
        ring.guards.insert("a1", Guard::Silent);
        ring.inputs.members[0] = None;
        ring.step();
        ring.time_until_owner("b1")
    };

    assert!(wait_after(STEP) >= LEASE + 2_000 - STEP);
    assert_eq!(wait_after(LEASE + 3_000), 2_000 + 2_000);
}

#[test]
fn a_write_that_is_not_its_own_starts_every_wait_again() {
    let mut ring = Ring::serving(&[0, 1]);
    ring.guards.insert("a1", Guard::Silent);
    ring.run_for(LEASE);

    ring.record.revision += 1;
    let theirs = Stored::Valid(ring.record.clone());
    ring.assigner.record_stored(theirs, ring.now);

    assert_eq!(ring.time_until_owner("b1"), LEASE + 2_000);
}

#[test]
fn an_epoch_is_above_the_last_even_if_the_clock_has_stepped_back() {
    let mut ring = Ring::new(&[0, 1]);
    let far_ahead = 2 * UNIX_START as u64;
    let mut restored = ring.record.clone();
    restored.last_epoch = far_ahead;
    let (uid, owners) = ("second".to_owned(), Some(restored));
    ring.assigner.record_stored(Stored::Void { uid, owners }, 0);

    ring.time_until_owner("a1");
    assert_eq!(ring.record.last_epoch, far_ahead + 1);
}

#[test]
fn a_member_with_an_old_guard_owns_nothing_and_holds_the_promise_up() {
    let mut ring = Ring::new(&[0, 1]);
    ring.guards.insert("a1", Guard::Old);
    ring.run_for(120_000);

    assert_eq!(ring.owners_so_far, ["b1"]);
    assert_eq!(ring.record.promise, Promise::Starting);
    assert_eq!(ring.summary().unfit["a"], Unfit::OldGuard);

    ring.inputs.members[0] = up("a2");
    ring.time_until_owner("a2");
    assert_eq!(ring.record.promise, Promise::InForce);
}

#[test]
fn turning_it_on_names_nobody_until_every_guard_has_switched_or_has_had_the_time() {
    let mut ring = Ring::new(&[0, 1]);
    ring.inputs.lease = 1_000;
    ring.inputs.routing_mode = RoutingMode::Table;
    ring.guards
        .insert("c1", Guard::Reports(LeaseState::NotStarted));
    ring.time_until(|ring| ring.now > 0 && ring.summary().is_ready_for_switch());
    ring.run_for(60_000);
    assert_eq!(ring.owner(), None);

    ring.inputs.routing_mode = RoutingMode::Owners;
    assert_eq!(ring.time_until_owner("a1"), STEP + 17_000);
    assert_eq!(ring.record.promise, Promise::Starting);
    assert_eq!(Vec::from_iter(ring.summary().unconfirmed), ["c"]);
}

#[test]
fn a_table_with_another_count_of_partitions_renumbers_nothing() {
    let mut ring = Ring::serving(&[0, 1]);
    let before = ring.record.clone();
    ring.inputs.layout = layout(3, &[vec![0, 1], vec![2, 1]]);
    ring.run_for(60_000);

    assert_eq!(ring.record, before);
}
