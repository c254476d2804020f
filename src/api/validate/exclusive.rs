//! Checks `exclusive`, and what it cannot be set with.

use super::messages;
use super::problems::{FieldError, FieldErrors};
use crate::api::spec::RingSpec;
use crate::ring::owners::{MAX_LEASE, MAX_OWNED_PARTITIONS, MIN_LEASE};
use crate::ring::routing::{Read, Write};

pub fn exclusive(spec: &RingSpec) -> Vec<FieldError> {
    let Some(exclusive) = &spec.exclusive else {
        return Vec::new();
    };
    let mut problems = FieldErrors::default();
    if !(MIN_LEASE..=MAX_LEASE).contains(&exclusive.lease) {
        problems.add("exclusive.lease", messages::LEASE);
    }
    if spec.routing.read != Read::Primary || spec.routing.write != Write::Primary {
        problems.add("exclusive", messages::EXCLUSIVE_NEEDS_PRIMARY);
    }
    if spec.handoff.is_some() {
        problems.add("exclusive", messages::EXCLUSIVE_WITH_HANDOFF);
    }
    if matches!(&spec.load, Some(load) if load.max_replicas.is_some()) {
        problems.add("load.maxReplicas", messages::WIDENING_WITH_EXCLUSIVE);
    }
    if spec.max_partitions.is_some() {
        problems.add("maxPartitions", messages::RESIZE_WITH_EXCLUSIVE);
    }
    if spec.partitions > MAX_OWNED_PARTITIONS {
        problems.add("partitions", messages::TOO_MANY_TO_OWN);
    }
    problems.into_vec()
}
