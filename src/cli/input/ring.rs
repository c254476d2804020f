//! Reads a Ring from a file, and checks it as the API server would.

mod choice;
mod manifest;
mod unknown_fields;

pub use choice::{Wanted, choose};
pub use manifest::RingManifest;

use super::document::{Document, in_plain_words};
use crate::api::objects::Object;
use crate::api::{RingSpec, validate};
use crate::cli::error::Error;
use serde_json::Value;

const GROUP: &str = "ringway.dev";
const KIND: &str = "Ring";
const VERSION: &str = "v1alpha1";
const MAX_NAME_LENGTH: usize = 63;

/// A misspelt Ring counts, so that `check` can say how to spell it.
pub fn is_ring(document: &Document<'_>) -> bool {
    let is_own_group = document.group.is_empty() || document.group.eq_ignore_ascii_case(GROUP);
    is_own_group && document.kind.eq_ignore_ascii_case(KIND)
}

pub fn read(document: &Document<'_>, file_name: &str) -> Result<RingManifest, Error> {
    let object: Object = document.parse()?;
    let name = object.metadata.name.unwrap_or_default();
    Ok(RingManifest {
        spec: check(document, &name),
        name,
        namespace: object.metadata.namespace,
        file_name: file_name.to_owned(),
        is_from_subfolder: false,
    })
}

fn check(document: &Document<'_>, name: &str) -> Result<RingSpec, Error> {
    if document.group != GROUP || document.version != VERSION {
        return Err(document.error("apiVersion", format!("write {GROUP}/{VERSION}")));
    }
    if document.kind != KIND {
        return Err(document.error("kind", format!("write {KIND}")));
    }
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
    Ok(spec)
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
