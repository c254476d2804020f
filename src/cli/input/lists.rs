//! Finds each Kubernetes object in a file, opening the Lists that hold them.

use super::document::{Document, Location};
use super::files::{File, file_error};
use super::syntax;
use crate::cli::error::Error;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

const MAX_LIST_DEPTH: usize = 4;

type Visitor<'v> = dyn FnMut(&Document<'_>) -> Result<(), Error> + 'v;

/// The fields that tell an object from a List.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a Kubernetes object")]
struct ObjectOrList<'a> {
    api_version: Option<Cow<'a, str>>,
    kind: Option<Cow<'a, str>>,
    #[serde(borrow)]
    items: Option<Vec<&'a RawValue>>,
}

/// The type of an item that states none. The items of a `PodList`, say, are Pods.
#[derive(Clone, Copy, Default)]
struct ImpliedType<'a> {
    api_version: &'a str,
    kind: &'a str,
}

/// Calls `visitor` with each object in the file, in order, until one call fails.
pub fn for_each_object(file: &File, visitor: &mut Visitor<'_>) -> Result<(), Error> {
    let documents = syntax::parse(&file.text).map_err(|problem| file_error(&file.name, problem))?;
    for (index, json) in documents.iter().enumerate() {
        visit(
            json,
            Location::new(file, index),
            ImpliedType::default(),
            visitor,
        )?;
    }
    Ok(())
}

/// Visits one object, or each item of a List.
fn visit(
    json: &RawValue,
    location: Location<'_>,
    implied: ImpliedType<'_>,
    visitor: &mut Visitor<'_>,
) -> Result<(), Error> {
    let object = ObjectOrList::parse(json).map_err(|error| location.json_error(&error))?;
    let api_version = object.api_version.as_deref().unwrap_or(implied.api_version);
    let kind = object.kind.as_deref().unwrap_or(implied.kind);
    // kubectl sorts the fields, so a file that is cut short loses `kind` and keeps `apiVersion`.
    if kind.is_empty() && object.api_version.is_some() {
        let problem = "this is not a Kubernetes object: it has no kind; is the file cut short?";
        return Err(location.error("", problem));
    }
    if kind.is_empty() {
        return Err(location.error("", "this is not a Kubernetes object: it has no kind"));
    }

    let Some(item_kind) = kind.strip_suffix("List") else {
        let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));
        return visitor(&Document {
            group,
            version,
            kind,
            json,
            location,
        });
    };

    if location.list_depth() >= MAX_LIST_DEPTH {
        let problem = format!("Lists are nested more than {MAX_LIST_DEPTH} deep");
        return Err(location.error("", problem));
    }
    let item_type = ImpliedType {
        api_version,
        kind: item_kind,
    };
    for (index, item) in object.items.into_iter().flatten().enumerate() {
        visit(item, location.item(index), item_type, visitor)?;
    }
    Ok(())
}

impl<'a> ObjectOrList<'a> {
    /// A bare array counts as a List.
    fn parse(json: &'a RawValue) -> serde_json::Result<Self> {
        let text = json.get();
        if !text.starts_with('[') {
            return serde_json::from_str(text);
        }
        Ok(Self {
            api_version: None,
            kind: Some("List".into()),
            items: serde_json::from_str(text)?,
        })
    }
}
