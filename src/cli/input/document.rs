//! One Kubernetes object from a file, read as the API server would keep it.

mod fault;
mod location;
mod normal_form;

pub use fault::{Fault, in_plain_words};
pub use location::{Location, without_position};
pub use normal_form::tidy_labels;

use crate::api::objects::Object;
use crate::cli::error::Error;
use normal_form::normalise;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;
use std::fmt::Display;

const MAX_NAME_LENGTH: usize = 253;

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
        normalise(&mut value);
        Ok(value)
    }

    /// Such as `Service`, or `Job.batch`.
    pub fn type_name(&self) -> String {
        match self.group {
            "" => self.kind.to_owned(),
            group => format!("{}.{group}", self.kind),
        }
    }

    /// Parses the object, which must have a valid name.
    pub fn parse<Spec, Status>(&self) -> Result<Object<Spec, Status>, Error>
    where
        Object<Spec, Status>: DeserializeOwned,
    {
        self.try_parse()
            .map_err(|fault| self.error(&fault.path, fault.problem))
    }

    /// The same, where a mistake may not matter. It saves looking for the mistake's line.
    pub fn try_parse<Spec, Status>(&self) -> Result<Object<Spec, Status>, Fault>
    where
        Object<Spec, Status>: DeserializeOwned,
    {
        // Most objects parse as they are written, which is faster.
        let mut object: Object<Spec, Status> = match serde_json::from_str(self.json.get()) {
            Ok(object) => object,
            Err(_) => self.parse_normalised()?,
        };

        // No name or label has a space in it, so one at either end is a slip.
        let metadata = &mut object.metadata;
        for text in [&mut metadata.name, &mut metadata.namespace] {
            let trimmed = text.as_deref().map(str::trim);
            *text = trimmed.filter(|text| !text.is_empty()).map(str::to_owned);
        }
        tidy_labels(&mut metadata.labels);
        // Unlike labels, namespaces have no capitals.
        if let Some(namespace) = &mut metadata.namespace {
            namespace.make_ascii_lowercase();
        }

        let name = metadata.name.as_deref().unwrap_or_default();
        if !is_valid_name(name) {
            return Err(Fault {
                path: "metadata.name".to_owned(),
                problem: format!("{name:?} is not a name for a {}", self.kind),
            });
        }
        Ok(object)
    }

    fn parse_normalised<T: DeserializeOwned>(&self) -> Result<T, Fault> {
        let mut value = serde_json::from_str(self.json.get()).map_err(|error| Fault {
            path: String::new(),
            problem: without_position(&error),
        })?;
        normalise(&mut value);
        serde_path_to_error::deserialize(value).map_err(|error| Fault {
            path: error.path().to_string().trim_matches('.').to_owned(),
            problem: in_plain_words(error.inner()),
        })
    }
}

fn is_valid_name(name: &str) -> bool {
    (1..=MAX_NAME_LENGTH).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic())
}
