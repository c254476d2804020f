//! Mends the slips that YAML invites, such as a label that is written as a number.

use crate::api::Labels;
use serde_json::Value;

/// Every scalar under these fields is text, even one that is written like a number.
const TEXT_FIELDS: [&str; 6] = [
    "labels",
    "annotations",
    "matchLabels",
    "values",
    "nodeSelector",
    "conditions",
];

/// Takes the spaces off the ends of keys and values.
pub fn tidy_labels(labels: &mut Option<Labels>) {
    let Some(labels) = labels else {
        return;
    };
    let is_tidy = |text: &String| text.trim() == text;
    if !labels.keys().chain(labels.values()).all(is_tidy) {
        let trimmed = |(key, value): (&String, &String)| (key.trim().into(), value.trim().into());
        *labels = labels.iter().map(trimmed).collect();
    }
}

/// Drops null fields, and makes text of the numbers and booleans that stand for text.
pub fn normalise(value: &mut Value) {
    normalise_with(value, Scalars::AsWritten);
}

/// What `normalise_with` makes of numbers and booleans.
#[derive(Clone, Copy, PartialEq)]
enum Scalars {
    AsWritten,
    AsText,
}

fn normalise_with(value: &mut Value, scalars: Scalars) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            for (name, field) in fields {
                let holds_text = TEXT_FIELDS.contains(&name.as_str());
                normalise_with(field, if holds_text { Scalars::AsText } else { scalars });
            }
        }
        Value::Array(items) => {
            for item in items {
                normalise_with(item, scalars);
            }
        }
        Value::Number(_) | Value::Bool(_) if scalars == Scalars::AsText => {
            *value = Value::String(value.to_string());
        }
        _ => {}
    }
}
