//! A Ring resource, as the watch last showed it.

use crate::api::objects::Object;
use crate::api::status::RingStatus;
use crate::api::{RingSpec, accept_loss};
use kube::ResourceExt;
use serde_json::Value;

/// Asks for a lost table to be built anew.
pub const REBUILD_ANNOTATION: &str = "ringway.dev/rebuild";

#[derive(Clone, PartialEq)]
pub struct ObservedRing {
    pub uid: String,
    pub generation: Option<i64>,
    pub resource_version: Option<String>,
    pub deleting: bool,
    pub rebuild_annotation: Option<String>,
    pub accept_loss_annotation: Option<String>,
    /// A spec that cannot be parsed is kept as its error, so that it is reported and ends no watch.
    pub spec: Result<RingSpec, String>,
    pub status: RingStatus,
}

impl ObservedRing {
    pub fn new(ring: Object<Value, Value>) -> Self {
        Self {
            uid: ring.uid().unwrap_or_default(),
            generation: ring.metadata.generation,
            resource_version: ring.resource_version(),
            deleting: ring.metadata.deletion_timestamp.is_some(),
            rebuild_annotation: ring.annotations().get(REBUILD_ANNOTATION).cloned(),
            accept_loss_annotation: ring.annotations().get(accept_loss::ANNOTATION).cloned(),
            spec: serde_path_to_error::deserialize(without_nulls(ring.spec))
                .map_err(|error| format!("spec.{error}")),
            status: serde_json::from_value(ring.status).unwrap_or_default(),
        }
    }
}

/// A template renders a value that is not set as null, and the API server keeps some of those.
fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => {
            let set = fields.into_iter().filter(|(_, field)| !field.is_null());
            set.map(|(name, field)| (name, without_nulls(field)))
                .collect()
        }
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        other => other,
    }
}
