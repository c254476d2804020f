//! Finds the fields of a Ring that mean nothing. Ignoring a misspelt field would make a plan with
//! its default instead.

use crate::api::{RingSpec, crd};
use serde_json::{Value, json};

const METADATA_FIELDS: [&str; 15] = [
    "name",
    "generateName",
    "namespace",
    "labels",
    "annotations",
    "uid",
    "resourceVersion",
    "generation",
    "selfLink",
    "creationTimestamp",
    "deletionTimestamp",
    "deletionGracePeriodSeconds",
    "ownerReferences",
    "finalizers",
    "managedFields",
];
/// The top-level fields whose contents are not held against the schema.
const UNCHECKED_FIELDS: [&str; 4] = ["apiVersion", "kind", "metadata", "status"];

pub struct UnknownField {
    pub path: String,
    pub problem: String,
}

/// The first unknown field of a Ring as it is `written`. `spec` is its spec, if that could be read.
pub fn find(written: &Value, spec: Option<&RingSpec>) -> Option<UnknownField> {
    let fields = written.as_object()?;
    if let Some(unknown) = find_in_metadata(&written["metadata"]) {
        return Some(unknown);
    }

    let mut checked = fields.clone();
    checked.retain(|name, _| !UNCHECKED_FIELDS.contains(&name.as_str()));
    let checked = Value::Object(checked);

    // Building the schema takes as long as a small plan, so it is skipped if every field was read.
    if spec.is_some_and(|spec| has_only_fields_of(&checked, &json!({"spec": spec}))) {
        return None;
    }
    let mut unknown = find_by_schema(&checked, &crd::schema(), "")?;
    unknown.path = unknown.path.trim_start_matches('.').to_owned();
    Some(unknown)
}

fn find_in_metadata(metadata: &Value) -> Option<UnknownField> {
    let mut names = metadata.as_object()?.keys();
    let name = names.find(|name| !METADATA_FIELDS.contains(&name.as_str()))?;
    Some(UnknownField {
        path: format!("metadata.{name}"),
        problem: "unknown field".to_owned(),
    })
}

/// Whether every field of `written`, at any depth, is in `parsed` too.
fn has_only_fields_of(written: &Value, parsed: &Value) -> bool {
    match written {
        Value::Array(items) => items
            .iter()
            .enumerate()
            .all(|(index, item)| has_only_fields_of(item, &parsed[index])),
        Value::Object(fields) => fields.iter().all(|(name, field)| match parsed.get(name) {
            Some(parsed_field) => has_only_fields_of(field, parsed_field),
            None => false,
        }),
        _ => true,
    }
}

/// The first field in `value` that `schema` does not list. `path` leads to `value`.
fn find_by_schema(value: &Value, schema: &Value, path: &str) -> Option<UnknownField> {
    if let Value::Array(items) = value {
        return items.iter().enumerate().find_map(|(index, item)| {
            find_by_schema(item, &schema["items"], &format!("{path}[{index}]"))
        });
    }

    let known = schema["properties"].as_object()?;
    for (name, field) in value.as_object()? {
        let path = format!("{path}.{name}");
        let Some(field_schema) = known.get(name) else {
            let known_names: Vec<&str> = known.keys().map(String::as_str).collect();
            let problem = format!("unknown field; those here are {}", known_names.join(", "));
            return Some(UnknownField { path, problem });
        };
        if let Some(unknown) = find_by_schema(field, field_schema, &path) {
            return Some(unknown);
        }
    }
    None
}
