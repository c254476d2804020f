//! The guard's side.

use super::sample::{LEASE, pod, record};
use crate::ownership::holder::{Holder, RecordRead, Refusal};
use crate::ownership::messages::Term;
use crate::ring::Millis;
use crate::ring::owners::{Grant, Owners, Ownership};

const FIRST: Term = Term {
    partition: 0,
    epoch: 7,
};
const SECOND: Term = Term {
    partition: 1,
    epoch: 7,
};
const NEVER: Millis = Millis::MAX;

fn owned_by(instances: [&str; 2]) -> Owners {
    let owned = |instance| {
        let pod = pod(instance);
        Ownership::Owned(Grant { pod, epoch: 7 })
    };
    record(instances.map(owned).into())
}

fn read(holder: &mut Holder, began_at: Millis, owners: &Owners) {
    let owners = Some(owners);
    holder.renew(RecordRead { began_at, owners }, NEVER);
}

/// Pod `a1`, after a read at time 0 that gave it both partitions.
fn owner_of_both() -> Holder {
    let mut holder = Holder::new("a1".to_owned());
    read(&mut holder, 0, &owned_by(["a1", "a1"]));
    holder
}

#[test]
fn a_lease_runs_from_the_start_of_the_read() {
    let mut holder = owner_of_both();

    assert_eq!(holder.begin_request(FIRST, LEASE - 1), Ok(()));
    assert_eq!(holder.begin_request(FIRST, LEASE), Err(Refusal::Lapsed));
    assert_eq!(holder.cut_at(FIRST), LEASE);
    assert_eq!(holder.terms(LEASE), []);
}

#[test]
fn a_pod_owns_nothing_that_was_given_to_another_of_its_name() {
    let mut holder = Holder::new("a2".to_owned());
    read(&mut holder, 0, &owned_by(["a1", "a2"]));

    assert_eq!(holder.terms(0), [SECOND]);
}

#[test]
fn a_request_of_another_epoch_is_refused() {
    let earlier = Term { epoch: 6, ..FIRST };
    let refusal = owner_of_both().begin_request(earlier, 0);

    assert_eq!(refusal, Err(Refusal::NotOwner));
}

#[test]
fn a_renewal_does_not_cover_the_open_requests_of_a_partition_that_was_lost() {
    let mut holder = owner_of_both();
    holder.begin_request(FIRST, 0).unwrap();

    read(&mut holder, 5_000, &owned_by(["b1", "a1"]));

    assert_eq!(holder.cut_at(FIRST), LEASE);
    assert_eq!(holder.cut_at(SECOND), 5_000 + LEASE);
}

#[test]
fn each_partition_is_confirmed_when_its_own_requests_have_ended_or_been_cut() {
    let both = [FIRST, SECOND];
    let draining = || {
        let mut holder = owner_of_both();
        holder.begin_request(FIRST, 0).unwrap();
        assert_eq!(holder.revoke(&both, 10, 2_000), [SECOND]);
        holder
    };

    let mut ended = draining();
    ended.end_request(FIRST);
    assert_eq!(ended.revoke(&both, 20, NEVER), both);

    // Asking again does not put the cut off.
    let mut cut = draining();
    assert_eq!(cut.revoke(&both, 1_999, NEVER), [SECOND]);
    assert_eq!(cut.revoke(&both, 2_000, NEVER), both);
}

#[test]
fn only_a_read_that_began_after_a_revocation_gives_the_partition_back() {
    let mut holder = owner_of_both();
    holder.revoke(&[FIRST], 100, NEVER);

    read(&mut holder, 100, &owned_by(["a1", "a1"]));
    assert_eq!(holder.terms(200), [SECOND]);

    read(&mut holder, 101, &owned_by(["a1", "a1"]));
    assert_eq!(holder.terms(200), [FIRST, SECOND]);
}

#[test]
fn with_no_valid_record_nothing_is_owned() {
    let mut holder = owner_of_both();
    let (began_at, owners) = (1, None);
    holder.renew(RecordRead { began_at, owners }, NEVER);

    assert_eq!(holder.begin_request(FIRST, 2), Err(Refusal::NotOwner));
    assert!(!holder.has_lease(2));
}
