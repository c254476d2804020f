//! Finds each Kubernetes object in a file, opening the Lists that hold them.

use super::document::{Document, Location, without_position};
use super::files::{File, file_error};
use super::syntax;
use crate::cli::error::Error;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::Value;
use serde_json::value::RawValue;
use std::borrow::Cow;

const MAX_LIST_DEPTH: usize = 4;

const NO_KIND: &str = "this is not a Kubernetes object: it has no kind";
/// A field that only one kind has. Programs that save Go's own types leave the kind out.
const TELLING_FIELDS: [(&str, &str); 4] = [
    ("/spec/containers", "Pod"),
    ("/status/nodeInfo", "Node"),
    ("/spec/podManagementPolicy", "StatefulSet"),
    ("/spec/progressDeadlineSeconds", "Deployment"),
];

/// One document of a file, or one item of a List.
pub enum Entry<'a> {
    Object(&'a Document<'a>),
    /// It was never meant to be an object, like a chart's values.
    Other {
        location: &'a Location<'a>,
        problem: &'a str,
    },
}

type Visitor<'v> = dyn FnMut(Entry<'_>) -> Result<(), Error> + 'v;

/// The fields that tell an object from a List.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a Kubernetes object")]
struct ObjectOrList<'a> {
    api_version: Option<Cow<'a, str>>,
    kind: Option<Cow<'a, str>>,
    #[serde(borrow)]
    items: Option<&'a RawValue>,
    #[serde(borrow)]
    metadata: Option<&'a RawValue>,
    /// No object has one at the top, but a `Chart.yaml` does, beside its `apiVersion`.
    name: Option<IgnoredAny>,
}

/// The type of an item that states none. The items of a `PodList`, say, are Pods.
#[derive(Clone, Copy, Default)]
struct ImpliedType<'a> {
    api_version: &'a str,
    kind: &'a str,
}

/// Calls `visitor` with each object in the file, in order, until one call fails.
pub fn for_each_object(
    file: &File,
    visitor: &mut dyn FnMut(&Document<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    for_each_entry(file, &mut |entry| match entry {
        Entry::Object(document) => visitor(document),
        Entry::Other { location, problem } => Err(location.error("", problem)),
    })
}

/// The same, for a file that may hold other things too.
pub fn for_each_entry(file: &File, visitor: &mut Visitor<'_>) -> Result<(), Error> {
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
    let mut visit_other = |problem: &str| {
        let location = &location;
        visitor(Entry::Other { location, problem })
    };
    let object = match ObjectOrList::parse(json) {
        Ok(object) => object,
        Err(_) if json.get().starts_with('"') => {
            return visit_other("this is plain text; if it is from kubectl, add -o yaml");
        }
        Err(error) => return visit_other(&without_position(&error)),
    };
    let api_version = object.api_version.as_deref().unwrap_or(implied.api_version);
    let mut kind = object.kind.as_deref().unwrap_or(implied.kind).trim();
    if kind.is_empty() {
        // kubectl sorts the fields, so a file cut short loses `kind` and keeps `apiVersion`.
        if object.api_version.is_some() && object.name.is_none() {
            return Err(location.error("", format!("{NO_KIND}; is the file cut short?")));
        }
        match object.kind_by_shape(json) {
            Some(found) => kind = found,
            None => return visit_other(NO_KIND),
        }
    }

    let Some(item_kind) = object.item_kind(kind) else {
        let api_version = api_version.trim();
        let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));
        return visitor(Entry::Object(&Document {
            group,
            version,
            kind,
            json,
            location,
        }));
    };

    if location.list_depth() >= MAX_LIST_DEPTH {
        let problem = format!("Lists are nested more than {MAX_LIST_DEPTH} deep");
        return Err(location.error("", problem));
    }
    let item_type = ImpliedType {
        api_version,
        kind: item_kind,
    };
    let items = object.items.map_or("[]", RawValue::get);
    let items: Vec<&RawValue> =
        serde_json::from_str(items).map_err(|error| location.json_error(&error))?;
    for (index, item) in items.into_iter().enumerate() {
        visit(item, location.item(index), item_type, visitor)?;
    }
    Ok(())
}

impl<'a> ObjectOrList<'a> {
    /// A bare array counts as a List.
    fn parse(json: &'a RawValue) -> serde_json::Result<Self> {
        if !json.get().starts_with('[') {
            return serde_json::from_str(json.get());
        }
        Ok(Self {
            api_version: None,
            kind: Some("List".into()),
            items: Some(json),
            metadata: None,
            name: None,
        })
    }

    fn kind_by_shape(&self, json: &RawValue) -> Option<&'static str> {
        if self.items.is_some_and(|items| items.get().starts_with('[')) {
            return Some("List");
        }
        self.metadata?;
        let object: Value = serde_json::from_str(json.get()).ok()?;
        let mut fields = TELLING_FIELDS.iter();
        let (_, kind) = fields.find(|(field, _)| object.pointer(field).is_some())?;
        Some(kind)
    }

    /// `None` if this is no List. A kind of object may end in that word too, but has a name.
    fn item_kind<'k>(&self, kind: &'k str) -> Option<&'k str> {
        let (item_kind, suffix) = kind.split_at_checked(kind.len().checked_sub("List".len())?)?;
        let has_name = || {
            let metadata = self.metadata.map_or("{}", RawValue::get);
            serde_json::from_str::<Value>(metadata).is_ok_and(|it| it["name"].is_string())
        };
        let is_list = suffix.eq_ignore_ascii_case("List") && (self.items.is_some() || !has_name());
        is_list.then_some(item_kind)
    }
}
