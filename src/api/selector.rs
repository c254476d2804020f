//! A label selector. It is Kubernetes' own shape, with the bounds that a CRD's rules need.

use super::labels::{LABEL_KEY_PATTERN, LABEL_VALUE_PATTERN, Labels};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::fmt;

/// The most labels, and the most expressions, in one selector.
pub const MAX_TERMS: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Selector {
    /// Labels that a pod must have, with these values.
    #[serde(default, skip_serializing_if = "Labels::is_empty")]
    #[schemars(extend(
        "maxProperties" = MAX_TERMS,
        "additionalProperties" = {
            "type": "string",
            "maxLength": 63,
            "pattern": LABEL_VALUE_PATTERN
        },
    ))]
    pub match_labels: Labels,
    /// Further requirements, which must all hold.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_TERMS))]
    pub match_expressions: Vec<Requirement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Requirement {
    /// The label's name.
    #[schemars(length(max = 317), pattern(LABEL_KEY_PATTERN))]
    pub key: String,
    /// How the label relates to `values`.
    pub operator: Operator,
    /// For `In` and `NotIn` only.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(
        length(max = 256),
        inner(length(max = 63), pattern(LABEL_VALUE_PATTERN))
    )]
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Operator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

impl Selector {
    /// Selects the pods that have this one label.
    pub fn label(key: &str, value: &str) -> Self {
        Self {
            match_labels: Labels::from([(key.to_owned(), value.to_owned())]),
            ..Self::default()
        }
    }

    pub fn matches(&self, labels: &Labels) -> bool {
        let has_label = |(key, value)| labels.get(key) == Some(value);
        let is_met = |requirement: &Requirement| requirement.matches(labels);
        self.match_labels.iter().all(has_label) && self.match_expressions.iter().all(is_met)
    }
}

impl Requirement {
    fn matches(&self, labels: &Labels) -> bool {
        let value = labels.get(&self.key);
        let is_listed = value.is_some_and(|value| self.values.contains(value));
        match self.operator {
            Operator::In => is_listed,
            Operator::NotIn => !is_listed,
            Operator::Exists => value.is_some(),
            Operator::DoesNotExist => value.is_none(),
        }
    }
}

/// As the API server's `labelSelector` parameter takes it.
impl fmt::Display for Selector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels = self
            .match_labels
            .iter()
            .map(|(key, value)| format!("{key}={value}"));
        let expressions = self.match_expressions.iter().map(Requirement::to_string);
        let terms: Vec<String> = labels.chain(expressions).collect();
        out.write_str(&terms.join(","))
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = &self.key;
        let values = self.values.join(",");
        match self.operator {
            Operator::In => write!(out, "{key} in ({values})"),
            Operator::NotIn => write!(out, "{key} notin ({values})"),
            Operator::Exists => write!(out, "{key}"),
            Operator::DoesNotExist => write!(out, "!{key}"),
        }
    }
}
