//! A Ring from a file. No field is ignored: a misspelt one would plan with a default instead.

use super::documents::Document;
use crate::api::objects::Object;
use crate::api::{RingSpec, crd, validate};
use crate::cli::Error;
use serde_json::Value;

const METADATA: [&str; 15] = [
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
const NOT_THE_SPEC: [&str; 4] = ["apiVersion", "kind", "metadata", "status"];

#[derive(PartialEq)]
pub struct Parsed {
    pub name: String,
    pub namespace: Option<String>,
    pub spec: RingSpec,
}

pub fn parse(document: &Document<'_>) -> Result<Parsed, Error> {
    if (document.group, document.version) != ("ringway.dev", "v1alpha1") {
        return Err(document.error("apiVersion", "write ringway.dev/v1alpha1"));
    }
    let metadata = document.named().map(|object: Object| object.metadata)?;
    let name = metadata.name.unwrap_or_default();
    if name.len() > 63 {
        return Err(document.error("metadata.name", validate::NAME));
    }
    let mut ring = document.value()?;
    let written: Value = serde_json::from_str(document.json.get()).unwrap_or_default();
    if let Some(field) = written["metadata"].as_object().and_then(|fields| {
        fields
            .keys()
            .find(|name| !METADATA.contains(&name.as_str()))
    }) {
        return Err(document.error(&format!("metadata.{field}"), "unknown field"));
    }
    let spec = ring
        .get_mut("spec")
        .map(|spec| serde_path_to_error::deserialize::<_, RingSpec>(spec.take()));
    // Building the schema takes as long as a small plan, so it is left until some field is in doubt.
    let understood = spec
        .as_ref()
        .and_then(|spec| spec.as_ref().ok())
        .map(|spec| serde_json::json!({"spec": spec}));
    if !understood.is_some_and(|understood| is_within(&written, &understood, true))
        && let Some((path, problem)) = unknown_field(&written, &crd::schema(), "")
    {
        return Err(document.error(path.trim_start_matches('.'), problem));
    }
    let spec = spec.ok_or_else(|| document.error("spec", "it is missing"))?;
    let spec = spec.map_err(|error| {
        document.error(
            format!("spec.{}", error.path()).trim_end_matches('.'),
            plainly(error.inner()),
        )
    })?;
    match validate::placement(&spec)
        .into_iter()
        .chain(validate::routing(&spec.routing))
        .next()
    {
        Some(invalid) => Err(document.error(&invalid.path, invalid.problem)),
        None => Ok(Parsed {
            name,
            namespace: metadata.namespace,
            spec,
        }),
    }
}

fn plainly(error: &serde_json::Error) -> String {
    let whole = "expected a whole number";
    let text = error
        .to_string()
        .replace("expected usize", whole)
        .replace("expected u32", whole);
    text.replace("expected a string", "expected text")
        .replace("unknown variant", "unknown value")
        .replace(
            "expected map with a single key",
            "expected one source an entry",
        )
}

/// Whether every field of `written` was read.
fn is_within(written: &Value, read: &Value, root: bool) -> bool {
    match written {
        Value::Array(items) => items
            .iter()
            .enumerate()
            .all(|(at, item)| is_within(item, &read[at], false)),
        Value::Object(fields) => fields.iter().all(|(name, field)| {
            (root && NOT_THE_SPEC.contains(&name.as_str()))
                || read
                    .get(name)
                    .is_some_and(|read| is_within(field, read, false))
        }),
        _ => true,
    }
}

fn unknown_field(value: &Value, schema: &Value, path: &str) -> Option<(String, String)> {
    if let Value::Array(items) = value {
        return items.iter().enumerate().find_map(|(at, item)| {
            unknown_field(item, &schema["items"], &format!("{path}[{at}]"))
        });
    }
    let known = schema["properties"].as_object()?;
    let unchecked = |name: &str| path.is_empty() && NOT_THE_SPEC.contains(&name);
    value
        .as_object()?
        .iter()
        .filter(|(name, _)| !unchecked(name))
        .find_map(|(name, field)| {
            let path = format!("{path}.{name}");
            match known.get(name) {
                Some(schema) => unknown_field(field, schema, &path),
                None => Some((
                    path,
                    format!(
                        "unknown field; those here are {}",
                        known.keys().cloned().collect::<Vec<_>>().join(", ")
                    ),
                )),
            }
        })
}
