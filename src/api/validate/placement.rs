//! Checks the fields that decide where partitions go: all of a spec but `routing`.

use super::callers::callers;
use super::exclusive::exclusive;
use super::load::load;
use super::messages;
use super::problems::{FieldError, FieldErrors};
use crate::api::labels::{has_valid_domain, is_label_key};
use crate::api::selector::{MAX_TERMS, Operator, Selector};
use crate::api::spec::amount::CountOrPercent;
use crate::api::spec::{
    MAX_RINGS, MAX_TIERS, MAX_TOKENS_PER_WEIGHT, Rebalance, RingSpec, Strategy,
};
use crate::ring::routing::Write;
use crate::ring::{MAX_PARTITIONS, MAX_REPLICAS};

const MAX_HANDOFF_PATH_LENGTH: usize = 256;
/// Percent-encoded, it still fits the 65,534 bytes that a URL may have.
const MAX_SELECTOR_LENGTH: usize = 20_000;

/// The problems with all but `routing`.
pub fn placement(spec: &RingSpec) -> Vec<FieldError> {
    let mut problems = FieldErrors::default();
    check_selector(&mut problems, &spec.selector);
    check_table_size(&mut problems, spec);
    check_strategy(&mut problems, spec);
    problems.check_label_key("weightLabel", &spec.weight_label);
    check_topology(&mut problems, &spec.topology);
    check_handoff(&mut problems, spec);
    check_rebalance(&mut problems, &spec.rebalance);
    [
        problems.into_vec(),
        load(spec),
        exclusive(spec),
        callers(spec),
    ]
    .concat()
}

fn check_selector(problems: &mut FieldErrors, selector: &Selector) {
    let labels = &selector.match_labels;
    let expressions = &selector.match_expressions;
    if labels.is_empty() && expressions.is_empty() {
        problems.add("selector", messages::EMPTY_SELECTOR);
    }
    problems.check_entries("selector.matchLabels", labels.len(), 0..=MAX_TERMS);
    problems.check_entries(
        "selector.matchExpressions",
        expressions.len(),
        0..=MAX_TERMS,
    );

    for (key, value) in labels {
        check_selector_key(problems, "selector.matchLabels", key);
        problems.check_label_value("selector.matchLabels", value);
    }

    for (index, requirement) in expressions.iter().enumerate() {
        let path = format!("selector.matchExpressions[{index}]");
        check_selector_key(problems, &path, &requirement.key);
        for value in &requirement.values {
            problems.check_label_value(&path, value);
        }
        let needs_values = matches!(requirement.operator, Operator::In | Operator::NotIn);
        let has_values = !requirement.values.is_empty();
        if needs_values != has_values {
            problems.add(&path, messages::SELECTOR_VALUES);
        }
    }

    if selector.to_string().len() > MAX_SELECTOR_LENGTH {
        let problem =
            format!("write at most {MAX_SELECTOR_LENGTH} characters, as it goes in a URL");
        problems.add("selector", &problem);
    }
}

/// The API server refuses a whole selector for one key that it cannot parse.
fn check_selector_key(problems: &mut FieldErrors, path: &str, key: &str) {
    if !is_label_key(key) || !has_valid_domain(key) {
        problems.add(path, &format!("{key:?} is not a label's name"));
    }
}

fn check_table_size(problems: &mut FieldErrors, spec: &RingSpec) {
    problems.check_number("replicas", spec.replicas, MAX_REPLICAS);
    problems.check_number("partitions", spec.partitions, MAX_PARTITIONS);
    if let Some(max_partitions) = spec.max_partitions {
        problems.check_number("maxPartitions", max_partitions, MAX_PARTITIONS);
        if max_partitions < spec.partitions {
            problems.add("maxPartitions", messages::MAX_PARTITIONS_TOO_LOW);
        }
    }
}

fn check_strategy(problems: &mut FieldErrors, spec: &RingSpec) {
    let needs_partition = spec.max_overload.is_some() || spec.max_partitions.is_some();
    if needs_partition && spec.strategy != Strategy::Partition {
        problems.add("strategy", messages::NEEDS_PARTITION_STRATEGY);
    }
    problems.check_number(
        "tokensPerWeight",
        spec.tokens_per_weight as usize,
        MAX_TOKENS_PER_WEIGHT as usize,
    );
    problems.check_number("rings", spec.rings as usize, MAX_RINGS as usize);
}

fn check_topology(problems: &mut FieldErrors, topology: &[String]) {
    problems.check_entries("topology", topology.len(), 0..=MAX_TIERS);
    for (index, tier) in topology.iter().enumerate().take(MAX_TIERS) {
        let path = format!("topology[{index}]");
        problems.check_label_key(&path, tier);
        if topology[..index].contains(tier) {
            problems.add(&path, messages::REPEATED_TIER);
        }
    }
}

fn check_handoff(problems: &mut FieldErrors, spec: &RingSpec) {
    let Some(handoff) = &spec.handoff else {
        return;
    };
    if handoff.after.is_some() == handoff.path.is_some() {
        problems.add("handoff", messages::AFTER_OR_PATH);
    }
    if let Some(path) = &handoff.path
        && !is_handoff_path(path)
    {
        problems.add("handoff.path", messages::HANDOFF_PATH);
    }
    if handoff.catch_up && handoff.path.is_none() {
        problems.add("handoff.catchUp", messages::CATCH_UP_NEEDS_PATH);
    }
    if handoff.catch_up && spec.routing.write == Write::Primary {
        problems.add("handoff.catchUp", messages::CATCH_UP_NEEDS_REPLICATION);
    }
    if spec.max_partitions.is_some() {
        problems.add("maxPartitions", messages::RESIZE_WITH_HANDOFF);
    }
}

fn is_handoff_path(path: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte);
    path.starts_with('/')
        && !path.starts_with("//")
        && path.len() <= MAX_HANDOFF_PATH_LENGTH
        && path.bytes().all(is_allowed)
}

fn check_rebalance(problems: &mut FieldErrors, rebalance: &Rebalance) {
    problems.check_number(
        "rebalance.maxMovesPerPartition",
        rebalance.max_moves_per_partition,
        MAX_REPLICAS,
    );
    if is_zero(rebalance.max_moves) {
        problems.add("rebalance.maxMoves", messages::NO_MOVES);
    }
    if rebalance.max_moves_per_member.is_some_and(is_zero) {
        problems.add("rebalance.maxMovesPerMember", messages::NO_MOVES);
    }
}

/// A percentage is rounded up, so only `0` and `0%` of one replica come to nothing.
fn is_zero(limit: CountOrPercent) -> bool {
    limit.0.of(1) == 0
}
