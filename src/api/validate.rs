//! Checks a spec as the CRD's rules do, for files that never meet an API server, and for what those rules cannot see.

use super::selector::{MAX_TERMS, Operator};
use super::spec::{MAX_RINGS, MAX_TIERS, MAX_TOKENS_PER_WEIGHT, RingSpec, Strategy};
use crate::ring::routing::{
    self, KeySource, MAX_KEY_SOURCES, MAX_PATH_SEGMENT, MAX_SOURCE_LENGTH, Routing,
};
use crate::ring::{MAX_PARTITIONS, MAX_REPLICAS};

pub const EMPTY_SELECTOR: &str =
    "an empty selector would take every pod; write matchLabels, such as {app: cache}";
pub const VALUES: &str = "give values with In and NotIn, and none with Exists and DoesNotExist";
pub const NO_MOVES: &str = "allow at least 1 move; to stop moves, write paused: true";
pub const CEILING: &str = "write a maxPartitions that is at least partitions";
pub const PARTITION_ONLY: &str =
    "maxOverload and maxPartitions need strategy: Partition; remove them, or write that";
pub const REPEATED_TIER: &str = "name each label once";
pub const NO_TIME: &str = "write a timeout above 0s, such as 30s";
pub const ONE_WAY: &str = "give exactly one of after or path";
pub const PATH: &str = "write a path such as /handoff, of letters, digits and - . _ ~ /";
pub const FIXED_SIZE: &str = "with handoff, partitions cannot change and maxPartitions cannot be set, as both renumber partitions";
pub const NAME: &str = "write a name of at most 63 characters, so that it fits a label";

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{path}: {problem}")]
pub struct Invalid {
    pub path: String,
    pub problem: String,
}

#[derive(Default)]
struct Problems(Vec<Invalid>);

impl Problems {
    fn unless(&mut self, holds: bool, path: &str, problem: &str) {
        if !holds {
            self.0.push(Invalid {
                path: format!("spec.{path}"),
                problem: problem.to_owned(),
            });
        }
    }

    fn range(&mut self, value: usize, most: usize, path: &str) {
        self.unless(
            (1..=most).contains(&value),
            path,
            &format!("write a number from 1 to {most}, not {value}"),
        );
    }

    fn count(&mut self, count: usize, least: usize, most: usize, path: &str) {
        self.unless(
            (least..=most).contains(&count),
            path,
            &format!("give {least} to {most} entries, not {count}"),
        );
    }

    fn label_key(&mut self, key: &str, path: &str) {
        self.unless(
            is_label_key(key),
            path,
            &format!("{key:?} is not a label's name"),
        );
    }

    fn label_value(&mut self, value: &str, path: &str) {
        self.unless(
            value.is_empty() || is_word(value, 63, b"-_."),
            path,
            &format!("{value:?} is not a label's value"),
        );
    }

    fn key_source(&mut self, source: &KeySource, path: &str, joined: bool) {
        let mut text = |field: &str, text: &str| {
            let problem = format!("write 1 to {MAX_SOURCE_LENGTH} characters");
            self.unless(
                (1..=MAX_SOURCE_LENGTH).contains(&text.chars().count()),
                &format!("{path}.{field}"),
                &problem,
            );
        };
        match source {
            KeySource::Header(name) => {
                text("header", name);
                let valid = name.is_empty() || name.parse::<http::HeaderName>().is_ok();
                self.unless(
                    valid,
                    &format!("{path}.header"),
                    "write a header's name, with no space or colon",
                );
            }
            KeySource::Query(name) => text("query", name),
            KeySource::Cookie(name) => text("cookie", name),
            KeySource::PathSegment(number) => {
                self.range(*number, MAX_PATH_SEGMENT, &format!("{path}.pathSegment"))
            }
            KeySource::PathRegex(pattern) => {
                text("pathRegex", pattern);
                if let Err(problem) = routing::path_regex(pattern) {
                    self.unless(false, &format!("{path}.pathRegex"), &problem);
                }
            }
            KeySource::Join(parts) => {
                let path = format!("{path}.join");
                self.unless(
                    !joined,
                    &path,
                    "a join cannot hold a join; list all the parts in one",
                );
                self.count(parts.len(), 1, MAX_KEY_SOURCES, &path);
                parts
                    .iter()
                    .enumerate()
                    .for_each(|(at, part)| self.key_source(part, &format!("{path}[{at}]"), true));
            }
        }
    }
}

/// What the label patterns in the CRD say, by hand: compiling them would take longer than a small plan does.
fn is_word(text: &str, most: usize, inner: &[u8]) -> bool {
    let alphanumeric = |c: char| c.is_ascii_alphanumeric();
    let allowed = text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || inner.contains(&byte));
    allowed && text.len() <= most && text.starts_with(alphanumeric) && text.ends_with(alphanumeric)
}

fn is_label_key(key: &str) -> bool {
    let (prefix, name) = key
        .split_once('/')
        .map_or((None, key), |(prefix, name)| (Some(prefix), name));
    is_word(name, 63, b"-_.")
        && prefix.is_none_or(|dns| is_word(dns, 253, b"-.") && !dns.contains(char::is_uppercase))
}

/// Problems with all but `routing`.
pub fn placement(spec: &RingSpec) -> Vec<Invalid> {
    let mut problems = Problems::default();
    let (labels, expressions) = (
        &spec.selector.match_labels,
        &spec.selector.match_expressions,
    );
    problems.unless(
        labels.len() + expressions.len() > 0,
        "selector",
        EMPTY_SELECTOR,
    );
    problems.count(labels.len(), 0, MAX_TERMS, "selector.matchLabels");
    problems.count(expressions.len(), 0, MAX_TERMS, "selector.matchExpressions");
    for (key, value) in labels {
        problems.label_key(key, "selector.matchLabels");
        problems.label_value(value, "selector.matchLabels");
    }
    for (at, requirement) in expressions.iter().enumerate() {
        let path = format!("selector.matchExpressions[{at}]");
        problems.label_key(&requirement.key, &path);
        requirement
            .values
            .iter()
            .for_each(|value| problems.label_value(value, &path));
        let lists = matches!(requirement.operator, Operator::In | Operator::NotIn);
        problems.unless(lists != requirement.values.is_empty(), &path, VALUES);
    }

    problems.range(spec.replicas, MAX_REPLICAS, "replicas");
    problems.range(spec.partitions, MAX_PARTITIONS, "partitions");
    if let Some(most) = spec.max_partitions {
        problems.range(most, MAX_PARTITIONS, "maxPartitions");
        problems.unless(most >= spec.partitions, "maxPartitions", CEILING);
    }
    let plain = spec.max_overload.is_none() && spec.max_partitions.is_none();
    problems.unless(
        plain || spec.strategy == Strategy::Partition,
        "strategy",
        PARTITION_ONLY,
    );
    problems.range(
        spec.tokens_per_weight as usize,
        MAX_TOKENS_PER_WEIGHT as usize,
        "tokensPerWeight",
    );
    problems.range(spec.rings as usize, MAX_RINGS as usize, "rings");
    problems.label_key(&spec.weight_label, "weightLabel");
    problems.count(spec.topology.len(), 0, MAX_TIERS, "topology");
    for (at, tier) in spec.topology.iter().enumerate().take(MAX_TIERS) {
        problems.label_key(tier, &format!("topology[{at}]"));
        problems.unless(
            !spec.topology[..at].contains(tier),
            &format!("topology[{at}]"),
            REPEATED_TIER,
        );
    }

    if let Some(handoff) = &spec.handoff {
        problems.unless(
            handoff.after.is_some() != handoff.path.is_some(),
            "handoff",
            ONE_WAY,
        );
        let plain = |path: &String| {
            path.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte))
        };
        let is_path = |path: &String| {
            path.starts_with('/') && !path.starts_with("//") && path.len() <= 256 && plain(path)
        };
        problems.unless(
            handoff.path.as_ref().is_none_or(is_path),
            "handoff.path",
            PATH,
        );
        problems.unless(spec.max_partitions.is_none(), "maxPartitions", FIXED_SIZE);
    }

    let rebalance = &spec.rebalance;
    problems.range(
        rebalance.max_moves_per_partition,
        MAX_REPLICAS,
        "rebalance.maxMovesPerPartition",
    );
    problems.unless(
        rebalance.max_moves.0.of(1) > 0,
        "rebalance.maxMoves",
        NO_MOVES,
    );
    let per_member = rebalance
        .max_moves_per_member
        .is_none_or(|most| most.0.of(1) > 0);
    problems.unless(per_member, "rebalance.maxMovesPerMember", NO_MOVES);
    problems.0
}

pub fn routing(routing: &Routing) -> Vec<Invalid> {
    let mut problems = Problems::default();
    problems.count(routing.key.len(), 1, MAX_KEY_SOURCES, "routing.key");
    for (at, source) in routing.key.iter().enumerate() {
        problems.key_source(source, &format!("routing.key[{at}]"), false);
    }
    problems.unless(routing.timeout.millis() > 0, "routing.timeout", NO_TIME);
    problems.0
}
