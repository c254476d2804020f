//! The CustomResourceDefinition: the types' schema, with the rules that span fields.

use super::conditions::ConditionType::{self, Balanced, Ready};
use super::conditions::{ConditionStatus, Reason};
use super::spec::RingResource;
use super::validate::messages;
use kube::{CustomResourceExt, Resource};
use serde_json::{Value, json};

const SCHEMA_POINTER: &str = "/spec/versions/0/schema/openAPIV3Schema";

/// A CEL rule that the API server checks.
struct Rule {
    /// The field that `self` stands for, as a path from the root. `*` is a list's items.
    field: &'static str,
    test: &'static str,
    message: Message,
}

enum Message {
    Text(&'static str),
    /// A CEL expression that gives the text.
    Expression(&'static str),
}

const ALLOWS_A_MOVE: &str = "type(self) == int ? self > 0 : self.matches('[1-9]')";

const RULES: &[Rule] = &[
    Rule {
        field: "",
        test: "size(self.metadata.name) <= 63",
        message: Message::Text(messages::NAME),
    },
    Rule {
        field: "spec",
        test: "!has(self.maxPartitions) || self.maxPartitions >= self.partitions",
        message: Message::Text(messages::MAX_PARTITIONS_TOO_LOW),
    },
    Rule {
        field: "spec",
        test: "self.strategy == 'Partition' || !has(self.maxOverload) && !has(self.maxPartitions)",
        message: Message::Text(messages::NEEDS_PARTITION_STRATEGY),
    },
    Rule {
        field: "spec",
        test: "!has(self.handoff) || !has(self.maxPartitions)",
        message: Message::Text(messages::RESIZE_WITH_HANDOFF),
    },
    Rule {
        field: "spec",
        test: "!has(self.handoff) || self.partitions == oldSelf.partitions",
        message: Message::Text(messages::RESIZE_WITH_HANDOFF),
    },
    Rule {
        field: "spec.handoff",
        test: "has(self.after) != has(self.path)",
        message: Message::Text(messages::AFTER_OR_PATH),
    },
    Rule {
        field: "spec.handoff",
        test: "!has(self.catchUp) || !self.catchUp || has(self.path)",
        message: Message::Text(messages::CATCH_UP_NEEDS_PATH),
    },
    Rule {
        field: "spec",
        test: "!self.?handoff.?catchUp.orValue(false) || self.routing.write != 'Primary'",
        message: Message::Text(messages::CATCH_UP_NEEDS_REPLICATION),
    },
    Rule {
        field: "spec.handoff.path",
        test: "self.matches('^/[-A-Za-z0-9._~/]*$') && !self.startsWith('//')",
        message: Message::Text(messages::HANDOFF_PATH),
    },
    Rule {
        field: "spec",
        test: "!has(self.load) || self.strategy == 'Partition'",
        message: Message::Text(messages::LOAD_NEEDS_PARTITION_STRATEGY),
    },
    Rule {
        field: "spec.load.tolerance",
        test: "self.matches('^0*(100([.]0+)?|[1-9][0-9]?([.][0-9]+)?)%$')",
        message: Message::Text(messages::TOLERANCE),
    },
    Rule {
        field: "spec",
        test: "self.?load.?maxReplicas.orValue(self.replicas) >= self.replicas",
        message: Message::Text(messages::MAX_REPLICAS_TOO_LOW),
    },
    Rule {
        field: "spec",
        test: "!self.?load.?maxReplicas.hasValue() || !has(self.handoff)",
        message: Message::Text(messages::WIDENING_WITH_HANDOFF),
    },
    Rule {
        field: "spec",
        test: "!self.?load.?maxReplicas.hasValue() || self.routing.read != 'Quorum'",
        message: Message::Text(messages::WIDENING_WITH_QUORUM_READS),
    },
    Rule {
        field: "spec.exclusive.lease",
        test: "duration(self) >= duration('1s') && duration(self) <= duration('1m')",
        message: Message::Text(messages::LEASE),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) \
            || self.routing.read == 'Primary' && self.routing.write == 'Primary'",
        message: Message::Text(messages::EXCLUSIVE_NEEDS_PRIMARY),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) || !has(self.handoff)",
        message: Message::Text(messages::EXCLUSIVE_WITH_HANDOFF),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) || !self.?load.?maxReplicas.hasValue()",
        message: Message::Text(messages::WIDENING_WITH_EXCLUSIVE),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) || !has(self.maxPartitions)",
        message: Message::Text(messages::RESIZE_WITH_EXCLUSIVE),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) || self.partitions == oldSelf.partitions",
        message: Message::Text(messages::RESIZE_WITH_EXCLUSIVE),
    },
    Rule {
        field: "spec",
        test: "!has(self.exclusive) || self.partitions <= 32768",
        message: Message::Text(messages::TOO_MANY_TO_OWN),
    },
    Rule {
        field: "spec.selector.matchLabels",
        test: "self.all(name, !format.qualifiedName().validate(name).hasValue())",
        message: Message::Text("write labels' names, such as app"),
    },
    Rule {
        field: "spec.selector",
        test: "has(self.matchLabels) && size(self.matchLabels) > 0 \
            || has(self.matchExpressions) && size(self.matchExpressions) > 0",
        message: Message::Text(messages::EMPTY_SELECTOR),
    },
    Rule {
        field: "spec.selector.matchExpressions.*",
        test: "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
        message: Message::Text(messages::SELECTOR_VALUES),
    },
    Rule {
        field: "spec.selector.matchExpressions.*.key",
        test: "!format.qualifiedName().validate(self).hasValue()",
        message: Message::Text("this is not a label's name; write one such as app"),
    },
    Rule {
        field: "spec.partitions",
        test: "self < 1 || self % oldSelf == 0 || oldSelf % self == 0",
        message: Message::Expression(
            "'partitions changes only by a whole factor: \
             from %d, write a multiple such as %d or a divisor such as %d'\
             .format([oldSelf, \
             oldSelf * 2 <= 1048576 ? oldSelf * 2 : oldSelf, \
             oldSelf % 2 == 0 ? oldSelf / 2 : 1])",
        ),
    },
    Rule {
        field: "spec.topology",
        test: "self.all(a, self.exists_one(b, a == b))",
        message: Message::Text(messages::REPEATED_TIER),
    },
    Rule {
        field: "spec.rebalance.maxMoves",
        test: ALLOWS_A_MOVE,
        message: Message::Text(messages::NO_MOVES),
    },
    Rule {
        field: "spec.rebalance.maxMovesPerMember",
        test: ALLOWS_A_MOVE,
        message: Message::Text(messages::NO_MOVES),
    },
    Rule {
        field: "spec.routing",
        test: "self.?missingKey.orValue('') != 'Cookie' \
            || self.key.exists(source, has(source.cookie))",
        message: Message::Text(messages::NEEDS_COOKIE),
    },
    Rule {
        field: "spec.routing.timeout",
        test: "self.matches('[1-9]')",
        message: Message::Text(messages::ZERO_TIMEOUT),
    },
    Rule {
        field: "spec.routing.hedgeAfter",
        test: "self.matches('[1-9]')",
        message: Message::Text(messages::ZERO_HEDGE),
    },
    Rule {
        field: "spec.routing.readPaths.*",
        test: "self.matches('^/[!-~]*$') && !self.matches('[?#*]')",
        message: Message::Text(messages::READ_PATH),
    },
];

/// The CRD, as `ringway crd` prints it.
pub fn yaml() -> String {
    let body = serde_saphyr::to_string(&definition()).expect("JSON values can be written as YAML");
    format!("# Generated by `ringway crd`.\n{body}")
}

/// The schema of a whole Ring.
pub fn schema() -> Value {
    definition()
        .pointer_mut(SCHEMA_POINTER)
        .map(Value::take)
        .unwrap_or_default()
}

fn definition() -> Value {
    let mut crd = json!(RingResource::crd());
    crd["spec"]["versions"][0]["additionalPrinterColumns"] = printer_columns();

    if let Some(root) = crd.pointer_mut(SCHEMA_POINTER) {
        // The derived title is the Rust type's name.
        root["title"] = json!(RingResource::kind(&()));
        for rule in RULES {
            add_rule(root, rule);
        }
        // Each field then gets its own default, as it does when the parent is written out.
        for parent in ["spec.rebalance", "spec.routing"] {
            field_schema(root, parent)["default"] = json!({});
        }
        field_schema(root, "status")["default"] = status_before_first_pass();
        remove_rust_details(root);
    }
    crd
}

/// Helm and Flux take an object with no status for one that is ready.
fn status_before_first_pass() -> Value {
    let not_ready = json!({
        "type": Ready.as_str(),
        "status": ConditionStatus::False.as_str(),
        "reason": Reason::NotObserved.as_str(),
        "message": "no operator has seen this Ring yet; check that one runs, and watches this \
            namespace",
        "lastTransitionTime": "1970-01-01T00:00:00Z",
    });
    json!({"observedGeneration": 0, "conditions": [not_ready]})
}

/// The columns of `kubectl get ring`.
fn printer_columns() -> Value {
    let condition = |kind: ConditionType, field: &str| {
        format!(
            ".status.conditions[?(@.type==\"{}\")].{field}",
            kind.as_str()
        )
    };
    let column = |name, kind, path: &str| json!({"name": name, "type": kind, "jsonPath": path});
    // Shown only with `-o wide`.
    let wide_column = |name, kind, path: &str| {
        let mut column = column(name, kind, path);
        column["priority"] = json!(1);
        column
    };

    Value::Array(vec![
        column("Ready", "string", &condition(Ready, "status")),
        column("Members", "integer", ".status.members"),
        column("Up", "integer", ".status.membersUp"),
        column("Moves-Left", "integer", ".status.movesLeft"),
        column("Balanced", "string", &condition(Balanced, "status")),
        wide_column("Reason", "string", &condition(Balanced, "reason")),
        wide_column("Replicas", "integer", ".spec.replicas"),
        wide_column("Partitions", "integer", ".status.partitions"),
        wide_column("Version", "integer", ".status.version"),
        column("Busiest", "number", ".status.load.busiest"),
        column("Age", "date", ".metadata.creationTimestamp"),
    ])
}

fn add_rule(root: &mut Value, rule: &Rule) {
    let validation = match rule.message {
        Message::Text(text) => json!({"rule": rule.test, "message": text}),
        Message::Expression(cel) => json!({"rule": rule.test, "messageExpression": cel}),
    };
    match &mut field_schema(root, rule.field)["x-kubernetes-validations"] {
        Value::Array(validations) => validations.push(validation),
        absent => *absent = json!([validation]),
    }
}

fn field_schema<'a>(root: &'a mut Value, path: &str) -> &'a mut Value {
    let mut schema = root;
    for name in path.split('.').filter(|name| !name.is_empty()) {
        schema = match name {
            "*" => &mut schema["items"],
            _ => &mut schema["properties"][name],
        };
    }
    schema
}

/// Undoes what belongs to Rust: comments' line breaks, unsigned formats, and whole numbers that
/// are written as floats.
fn remove_rust_details(schema: &mut Value) {
    let Value::Object(fields) = schema else {
        return;
    };
    let is_unsigned = |format: &Value| format.as_str().is_some_and(|name| name.starts_with("uint"));
    fields.retain(|name, value| !(name == "format" && is_unsigned(value)));

    for (name, value) in fields {
        match (name.as_str(), &mut *value) {
            ("description", Value::String(text)) => *text = text.replace('\n', " "),
            ("minimum" | "maximum", Value::Number(bound)) => {
                let whole_number = bound.as_f64().map(|bound| bound as i64);
                *value = json!(whole_number);
            }
            _ => remove_rust_details(value),
        }
    }
}
