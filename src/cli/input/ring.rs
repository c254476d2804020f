//! Reads a Ring from a file, and checks it as the API server would.

use super::document::Document;
use super::unknown_fields;
use crate::api::objects::Object;
use crate::api::{RingSpec, validate};
use crate::cli::error::Error;
use serde_json::Value;

const GROUP: &str = "ringway.dev";
const VERSION: &str = "v1alpha1";
const MAX_NAME_LENGTH: usize = 63;

/// serde's words for Rust's types, and the words that someone who writes YAML knows.
const PLAIN_WORDS: [(&str, &str); 5] = [
    ("expected usize", "expected a whole number"),
    ("expected u32", "expected a whole number"),
    ("expected a string", "expected text"),
    ("unknown variant", "unknown value"),
    (
        "expected map with a single key",
        "expected one source an entry",
    ),
];

#[derive(PartialEq)]
pub struct RingManifest {
    pub name: String,
    pub namespace: Option<String>,
    pub spec: RingSpec,
}

/// A Ring with no group counts, so that `parse` can say what its `apiVersion` should be.
pub fn is_ring(document: &Document<'_>) -> bool {
    document.kind == "Ring" && matches!(document.group, GROUP | "")
}

pub fn parse(document: &Document<'_>) -> Result<RingManifest, Error> {
    if document.group != GROUP || document.version != VERSION {
        return Err(document.error("apiVersion", format!("write {GROUP}/{VERSION}")));
    }

    let object: Object = document.parse()?;
    let name = object.metadata.name.unwrap_or_default();
    if name.len() > MAX_NAME_LENGTH {
        return Err(document.error("metadata.name", validate::NAME));
    }

    // An unknown field is reported first, because it may be why the spec cannot be read.
    let spec = parse_spec(document, document.normalised()?);
    let written: Value = serde_json::from_str(document.json.get()).unwrap_or_default();
    if let Some(unknown) = unknown_fields::find(&written, spec.as_ref().ok()) {
        return Err(document.error(&unknown.path, unknown.problem));
    }
    let spec = spec?;

    let placement_problems = validate::placement(&spec);
    let routing_problems = validate::routing(&spec.routing);
    if let Some(invalid) = placement_problems
        .into_iter()
        .chain(routing_problems)
        .next()
    {
        return Err(document.error(&invalid.path, invalid.problem));
    }
    Ok(RingManifest {
        name,
        namespace: object.metadata.namespace,
        spec,
    })
}

fn parse_spec(document: &Document<'_>, mut ring: Value) -> Result<RingSpec, Error> {
    let Some(spec) = ring.get_mut("spec") else {
        return Err(document.error("spec", "it is missing"));
    };
    serde_path_to_error::deserialize(spec.take()).map_err(|error| {
        let path = format!("spec.{}", error.path());
        document.error(path.trim_end_matches('.'), in_plain_words(error.inner()))
    })
}

fn in_plain_words(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    for (serde_words, plain_words) in PLAIN_WORDS {
        message = message.replace(serde_words, plain_words);
    }
    message
}
