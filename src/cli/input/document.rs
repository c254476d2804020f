//! One Kubernetes object from a file, and errors that name its file, line and field.

use super::files::File;
use super::lines;
use crate::api::objects::Object;
use crate::cli::error::{Error, failed};
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;
use std::fmt::Display;

const MAX_NAME_LENGTH: usize = 253;
/// Every scalar under these fields is text, even one that is written like a number.
const TEXT_FIELDS: [&str; 4] = ["labels", "annotations", "matchLabels", "values"];

/// One object, not yet parsed beyond its kind.
pub struct Document<'a> {
    pub group: &'a str,
    pub version: &'a str,
    pub kind: &'a str,
    pub json: &'a RawValue,
    pub location: Location<'a>,
}

impl Document<'_> {
    /// An error about the field at `path`, such as `spec.replicas`.
    pub fn error(&self, path: &str, problem: impl Display) -> Error {
        self.location.error(path, problem)
    }

    /// The object as the API server would keep it: with no null fields, and with labels as text.
    pub fn normalised(&self) -> Result<Value, Error> {
        let mut value = serde_json::from_str(self.json.get())
            .map_err(|error| self.location.json_error(&error))?;
        normalise(&mut value, Scalars::AsWritten);
        Ok(value)
    }

    /// Parses the object, which must have a valid name.
    pub fn parse<Spec, Status>(&self) -> Result<Object<Spec, Status>, Error>
    where
        Object<Spec, Status>: DeserializeOwned,
    {
        // Most objects parse as they are written, which is faster.
        let object: Object<Spec, Status> = match serde_json::from_str(self.json.get()) {
            Ok(object) => object,
            Err(_) => self.parse_normalised()?,
        };

        let name = object.metadata.name.as_deref().unwrap_or_default();
        if !is_valid_name(name) {
            let problem = format!("{name:?} is not a name for a {}", self.kind);
            return Err(self.error("metadata.name", problem));
        }
        Ok(object)
    }

    fn parse_normalised<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_path_to_error::deserialize(self.normalised()?).map_err(|error| {
            let path = error.path().to_string();
            self.error(path.trim_matches('.'), error.inner())
        })
    }
}

fn is_valid_name(name: &str) -> bool {
    (1..=MAX_NAME_LENGTH).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic())
}

/// What `normalise` makes of numbers and booleans.
#[derive(Clone, Copy, PartialEq)]
enum Scalars {
    AsWritten,
    AsText,
}

fn normalise(value: &mut Value, scalars: Scalars) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            for (name, field) in fields {
                let holds_text = TEXT_FIELDS.contains(&name.as_str());
                normalise(field, if holds_text { Scalars::AsText } else { scalars });
            }
        }
        Value::Array(items) => {
            for item in items {
                normalise(item, scalars);
            }
        }
        Value::Number(_) | Value::Bool(_) if scalars == Scalars::AsText => {
            *value = Value::String(value.to_string());
        }
        _ => {}
    }
}

/// Where an object is in its file.
pub struct Location<'a> {
    file: &'a File,
    /// Which of the file's documents, not counting empty ones.
    document_index: usize,
    /// Which item, in each List around it.
    item_indices: Vec<usize>,
}

impl<'a> Location<'a> {
    pub fn new(file: &'a File, document_index: usize) -> Self {
        Self {
            file,
            document_index,
            item_indices: Vec::new(),
        }
    }

    /// The location of an item of the List that is here.
    pub fn item(&self, index: usize) -> Self {
        let item_indices = [self.item_indices.as_slice(), &[index]].concat();
        Self {
            item_indices,
            ..*self
        }
    }

    /// How many Lists are around it.
    pub fn list_depth(&self) -> usize {
        self.item_indices.len()
    }

    /// `FILE:LINE: PATH: PROBLEM`. An empty `path` stands for the whole object.
    pub fn error(&self, path: &str, problem: impl Display) -> Error {
        let mut prefix = self.file.name.clone();
        if let Some(line) = self.line_of(path) {
            prefix += &format!(":{line}");
        }
        if !path.is_empty() {
            prefix += &format!(": {path}");
        }
        failed(format!("{prefix}: {problem}"))
    }

    /// Leaves out serde's position, which counts from the start of the object and not of the file.
    pub fn json_error(&self, error: &serde_json::Error) -> Error {
        let message = error.to_string();
        match message.rsplit_once(" at line ") {
            Some((problem, _position)) => self.error("", problem),
            None => self.error("", message),
        }
    }

    fn line_of(&self, path: &str) -> Option<usize> {
        let list_path: String = self
            .item_indices
            .iter()
            .map(|index| format!("items[{index}]."))
            .collect();
        lines::find(
            &self.file.text,
            self.document_index,
            &format!("{list_path}{path}"),
        )
    }
}
