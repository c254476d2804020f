//! Text into Kubernetes objects: YAML or JSON, one document or many, with Lists opened.

use super::{lines, text::File};
use crate::api::objects::Object;
use crate::cli::{Error, failed};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};
use std::borrow::Cow;

const MAX_DEPTH: usize = 64;
/// What aliases may add to a file, in YAML events.
const MAX_ALIAS_EXPANSION: usize = 1_000_000;

/// One object, not yet parsed beyond its kind.
pub struct Document<'a> {
    pub group: &'a str,
    pub version: &'a str,
    pub kind: &'a str,
    pub json: &'a RawValue,
    place: Place<'a>,
}

#[derive(Clone)]
struct Place<'a> {
    file: &'a File,
    /// Which of the file's documents, not counting empty ones.
    document: usize,
    /// Which item, in each List around it.
    items: Vec<usize>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a Kubernetes object")]
struct Envelope<'a> {
    api_version: Option<Cow<'a, str>>,
    kind: Option<Cow<'a, str>>,
    #[serde(borrow)]
    items: Option<Vec<&'a RawValue>>,
}

type Visit<'v> = dyn FnMut(&Document<'_>) -> Result<(), Error> + 'v;

pub fn each(file: &File, visit: &mut Visit<'_>) -> Result<(), Error> {
    let mut open_all = |documents: Vec<&RawValue>| {
        let mut documents = documents.into_iter().enumerate();
        documents.try_for_each(|(document, json)| {
            open(
                json,
                Place {
                    file,
                    document,
                    items: Vec::new(),
                },
                None,
                visit,
            )
        })
    };
    // JSON is YAML too, but its own parser is many times faster.
    if file.text.trim_start().starts_with(['{', '[']) {
        match serde_json::Deserializer::from_str(&file.text)
            .into_iter()
            .collect()
        {
            Ok(documents) => return open_all(documents),
            Err(error) if error.is_eof() => {
                return Err(failed(format_args!("{}: {error}", file.name)));
            }
            Err(_) => {}
        }
    }
    let documents = from_yaml(&file.text)
        .map_err(|problem| failed(format_args!("{}: {problem}", file.name)))?;
    open_all(documents.iter().map(AsRef::as_ref).collect())
}

fn from_yaml(text: &str) -> Result<Vec<Box<RawValue>>, String> {
    let mut options = serde_saphyr::Options::default();
    let budget = options.budget.get_or_insert_default();
    // A file's own nodes are bounded by its size. Only what aliases add needs a limit.
    let own = text.len() + MAX_ALIAS_EXPANSION;
    (
        budget.max_events,
        budget.max_nodes,
        budget.max_documents,
        budget.max_merge_keys,
    ) = (2 * own, own, own, own);
    (
        budget.max_aliases,
        budget.max_anchors,
        budget.max_total_scalar_bytes,
    ) = (own, own, text.len() + (64 << 20));
    (budget.max_depth, budget.enforce_alias_anchor_ratio) = (MAX_DEPTH, false);
    options.alias_limits.max_total_replayed_events = MAX_ALIAS_EXPANSION;
    // A zone named `no`, or `01`, is text.
    (
        options.strict_booleans,
        options.leading_zero_numbers_as_strings,
    ) = (true, true);
    options.non_finite_float_policy = serde_saphyr::NonFiniteFloatPolicy::AsString;
    options.with_snippet = false;
    let documents: Vec<Value> = serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| error.render_with_formatter(&serde_saphyr::UserMessageFormatter))?;
    let documents = documents.iter().filter(|document| !document.is_null());
    documents
        .map(|document| {
            serde_json::value::to_raw_value(document).map_err(|error| error.to_string())
        })
        .collect()
}

/// `implied` is what a `PodList`, say, tells of its items.
fn open(
    json: &RawValue,
    place: Place<'_>,
    implied: Option<(&str, &str)>,
    visit: &mut Visit<'_>,
) -> Result<(), Error> {
    let envelope = match json.get().starts_with('[') {
        true => serde_json::from_str(json.get()).map(|items| Envelope {
            api_version: None,
            kind: Some("List".into()),
            items,
        }),
        false => serde_json::from_str(json.get()),
    };
    let envelope = envelope.map_err(|error| place.error("", without_position(&error)))?;
    let api_version = envelope
        .api_version
        .as_deref()
        .or(implied.map(|implied| implied.0))
        .unwrap_or_default();
    let kind = envelope
        .kind
        .as_deref()
        .or(implied.map(|implied| implied.1))
        .filter(|kind| !kind.is_empty());
    let kind =
        kind.ok_or_else(|| place.error("", "this is not a Kubernetes object: it has no kind"))?;
    let Some(item_kind) = kind.strip_suffix("List") else {
        let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));
        return visit(&Document {
            group,
            version,
            kind,
            json,
            place,
        });
    };
    if place.items.len() >= 4 {
        return Err(place.error("", "Lists are nested more than 4 deep"));
    }
    envelope
        .items
        .into_iter()
        .flatten()
        .enumerate()
        .try_for_each(|(at, item)| {
            let place = Place {
                items: [place.items.as_slice(), &[at]].concat(),
                ..place
            };
            open(item, place, Some((api_version, item_kind)), visit)
        })
}

/// The position would be one in an object that has been cut out of its file.
fn without_position(error: &serde_json::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" at line ")
        .map_or(text.as_str(), |(problem, _)| problem)
        .to_owned()
}

impl Place<'_> {
    fn error(&self, path: &str, problem: impl std::fmt::Display) -> Error {
        let lists: String = self
            .items
            .iter()
            .map(|at| format!("items[{at}]."))
            .collect();
        let line = lines::find(&self.file.text, self.document, &format!("{lists}{path}"));
        let line = line.map(|line| format!(":{line}")).unwrap_or_default();
        failed(format_args!(
            "{}{line}: {path}{}{problem}",
            self.file.name,
            if path.is_empty() { "" } else { ": " }
        ))
    }
}

impl Document<'_> {
    /// Names the file, the line and the field.
    pub fn error(&self, path: &str, problem: impl std::fmt::Display) -> Error {
        self.place.error(path, problem)
    }

    /// The object, as the API server would keep it: with no null fields, and labels as text.
    pub fn value(&self) -> Result<Value, Error> {
        let mut value = serde_json::from_str(self.json.get())
            .map_err(|error| self.error("", without_position(&error)))?;
        normalise(&mut value, false);
        Ok(value)
    }

    pub fn named<Spec, Status>(&self) -> Result<Object<Spec, Status>, Error>
    where
        Object<Spec, Status>: DeserializeOwned,
    {
        let object: Object<Spec, Status> = match serde_json::from_str(self.json.get()) {
            Ok(object) => object,
            Err(_) => serde_path_to_error::deserialize(self.value()?).map_err(|error| {
                self.error(error.path().to_string().trim_matches('.'), error.inner())
            })?,
        };
        let name = object.metadata.name.as_deref().unwrap_or_default();
        if !(1..=253).contains(&name.len()) || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(self.error(
                "metadata.name",
                format_args!("{name:?} is not a name for a {}", self.kind),
            ));
        }
        Ok(object)
    }
}

fn normalise(value: &mut Value, textual: bool) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            for (name, field) in fields {
                normalise(
                    field,
                    textual
                        || matches!(
                            name.as_str(),
                            "labels" | "annotations" | "matchLabels" | "values"
                        ),
                );
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| normalise(item, textual)),
        Value::Number(_) | Value::Bool(_) if textual => *value = Value::String(value.to_string()),
        _ => {}
    }
}
