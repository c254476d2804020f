//! Checks `load`, and what it cannot be set with.

use super::messages;
use super::problems::{FieldError, FieldErrors};
use crate::api::spec::{RingSpec, Strategy};
use crate::ring::MAX_REPLICAS;
use crate::ring::routing::Read;

pub fn load(spec: &RingSpec) -> Vec<FieldError> {
    let Some(load) = &spec.load else {
        return Vec::new();
    };
    let mut problems = FieldErrors::default();
    if spec.strategy != Strategy::Partition {
        problems.add("load", messages::LOAD_NEEDS_PARTITION_STRATEGY);
    }
    if !(1.0..=100.0).contains(&load.tolerance.0) {
        problems.add("load.tolerance", messages::TOLERANCE);
    }
    if let Some(max_replicas) = load.max_replicas {
        check_widening(&mut problems, max_replicas, spec);
    }
    problems.into_vec()
}

fn check_widening(problems: &mut FieldErrors, max_replicas: usize, spec: &RingSpec) {
    let path = "load.maxReplicas";
    problems.check_number(path, max_replicas, MAX_REPLICAS);
    if max_replicas < spec.replicas {
        problems.add(path, messages::MAX_REPLICAS_TOO_LOW);
    }
    if spec.handoff.is_some() {
        problems.add(path, messages::WIDENING_WITH_HANDOFF);
    }
    if spec.routing.read == Read::Quorum {
        problems.add(path, messages::WIDENING_WITH_QUORUM_READS);
    }
}
