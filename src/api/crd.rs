//! The CustomResourceDefinition: the types' schema, with the rules that span fields.

use super::{Ring, validate};
use kube::CustomResourceExt;
use serde_json::{Value, json};

const SCHEMA: &str = "/spec/versions/0/schema/openAPIV3Schema";

const RESIZE_MESSAGE: &str = "'partitions changes only by a whole factor: from %d, write a multiple such as %d or a \
    divisor such as %d'.format([oldSelf, oldSelf * 2 <= 1048576 ? oldSelf * 2 : oldSelf, oldSelf % 2 == 0 ? oldSelf / 2 : 1])";

/// Each rule's field, as a path from the root, then its test and its message.
fn rules() -> Vec<(&'static str, Value)> {
    let rule = |test: &str, message: &str| json!({"rule": test, "message": message});
    let some_moves = rule(
        "type(self) == int ? self > 0 : self.matches('[1-9]')",
        validate::NO_MOVES,
    );
    let selects = "has(self.matchLabels) && size(self.matchLabels) > 0 \
        || has(self.matchExpressions) && size(self.matchExpressions) > 0";
    let values =
        "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)";
    let plain =
        "self.strategy == 'Partition' || !has(self.maxOverload) && !has(self.maxPartitions)";
    let whole_factor = "self < 1 || self % oldSelf == 0 || oldSelf % self == 0";
    vec![
        ("", rule("size(self.metadata.name) <= 63", validate::NAME)),
        (
            "spec",
            rule(
                "!has(self.maxPartitions) || self.maxPartitions >= self.partitions",
                validate::CEILING,
            ),
        ),
        ("spec", rule(plain, validate::PARTITION_ONLY)),
        (
            "spec",
            rule(
                "!has(self.handoff) || !has(self.maxPartitions)",
                validate::FIXED_SIZE,
            ),
        ),
        (
            "spec",
            rule(
                "!has(self.handoff) || self.partitions == oldSelf.partitions",
                validate::FIXED_SIZE,
            ),
        ),
        (
            "spec.handoff",
            rule("has(self.after) != has(self.path)", validate::ONE_WAY),
        ),
        (
            "spec.handoff.path",
            rule(
                "self.matches('^/[-A-Za-z0-9._~/]*$') && !self.startsWith('//')",
                validate::PATH,
            ),
        ),
        (
            "spec.selector.matchLabels",
            rule(
                "self.all(name, !format.qualifiedName().validate(name).hasValue())",
                "write labels' names, such as app",
            ),
        ),
        ("spec.selector", rule(selects, validate::EMPTY_SELECTOR)),
        (
            "spec.selector.matchExpressions.*",
            rule(values, validate::VALUES),
        ),
        (
            "spec.partitions",
            json!({"rule": whole_factor, "messageExpression": RESIZE_MESSAGE}),
        ),
        (
            "spec.topology",
            rule(
                "self.all(a, self.exists_one(b, a == b))",
                validate::REPEATED_TIER,
            ),
        ),
        ("spec.rebalance.maxMoves", some_moves.clone()),
        ("spec.rebalance.maxMovesPerMember", some_moves),
        (
            "spec.routing.timeout",
            rule("self.matches('[1-9]')", validate::NO_TIME),
        ),
    ]
}

fn printer_columns() -> Value {
    let condition =
        |kind: &str, field: &str| format!(".status.conditions[?(@.type==\"{kind}\")].{field}");
    json!([
        {"name": "Ready", "type": "string", "jsonPath": condition("Ready", "status")},
        {"name": "Members", "type": "integer", "jsonPath": ".status.members"},
        {"name": "Up", "type": "integer", "jsonPath": ".status.membersUp"},
        {"name": "Moves-Left", "type": "integer", "jsonPath": ".status.movesLeft"},
        {"name": "Balanced", "type": "string", "jsonPath": condition("Balanced", "status")},
        {"name": "Reason", "type": "string", "jsonPath": condition("Balanced", "reason"), "priority": 1},
        {"name": "Replicas", "type": "integer", "jsonPath": ".spec.replicas", "priority": 1},
        {"name": "Partitions", "type": "integer", "jsonPath": ".status.partitions", "priority": 1},
        {"name": "Version", "type": "integer", "jsonPath": ".status.version", "priority": 1},
        {"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"},
    ])
}

fn field<'a>(root: &'a mut Value, path: &str) -> &'a mut Value {
    path.split('.')
        .filter(|name| !name.is_empty())
        .fold(root, |schema, name| match name {
            "*" => &mut schema["items"],
            _ => &mut schema["properties"][name],
        })
}

pub fn definition() -> Value {
    let mut crd = json!(Ring::crd());
    crd["spec"]["versions"][0]["additionalPrinterColumns"] = printer_columns();
    if let Some(root) = crd.pointer_mut(SCHEMA) {
        for (path, rule) in rules() {
            match &mut field(root, path)["x-kubernetes-validations"] {
                Value::Array(rules) => rules.push(rule),
                none => *none = json!([rule]),
            }
        }
        // Each field then gets its own default, as it does when the parent is written out.
        for parent in ["spec.rebalance", "spec.routing"] {
            field(root, parent)["default"] = json!({});
        }
        tidy(root);
    }
    crd
}

/// Undoes what belongs to Rust: comments' line breaks, unsigned formats, and whole numbers written as floats.
fn tidy(schema: &mut Value) {
    let Value::Object(fields) = schema else {
        return;
    };
    fields.retain(|name, value| {
        name != "format"
            || !value
                .as_str()
                .is_some_and(|format| format.starts_with("uint"))
    });
    for (name, value) in fields {
        match (name.as_str(), &mut *value) {
            ("description", Value::String(text)) => *text = text.replace('\n', " "),
            ("minimum" | "maximum", Value::Number(bound)) => {
                *value = json!(bound.as_f64().map(|bound| bound as i64))
            }
            _ => tidy(value),
        }
    }
}

pub fn yaml() -> String {
    let body = serde_saphyr::to_string(&definition()).expect("JSON values can be written as YAML");
    format!("# Generated by `ringway crd`.\n{body}")
}

/// The schema of a whole Ring.
pub fn schema() -> Value {
    definition()
        .pointer_mut(SCHEMA)
        .map(Value::take)
        .unwrap_or_default()
}
