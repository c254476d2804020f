//! A Ring resource, as the watch last showed it.

use crate::api::RingSpec;
use crate::api::objects::Object;
use crate::api::status::RingStatus;
use crate::ring::Layout;
use kube::ResourceExt;
use serde_json::Value;

/// Asks for a lost table to be built anew.
pub const REBUILD_ANNOTATION: &str = "ringway.dev/rebuild";
/// Says that a person has dealt with the losses up to a version. Its value is `ID-VERSION`.
pub const ACCEPT_LOSS_ANNOTATION: &str = "ringway.dev/accept-loss";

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
            accept_loss_annotation: ring.annotations().get(ACCEPT_LOSS_ANNOTATION).cloned(),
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

/// Reads an `accept-loss` value: the version up to which losses are accepted, or what is wrong. It
/// names the table's id, so that it does not outlive a rebuild.
pub fn parse_accepted_loss(value: &str, layout: &Layout) -> Result<u64, &'static str> {
    const MALFORMED: &str = "it is not of the form ID-VERSION";
    let (id, version) = value.rsplit_once('-').ok_or(MALFORMED)?;
    let version: u64 = version.parse().map_err(|_| MALFORMED)?;
    if id != layout.id {
        Err("it names another table's id")
    } else if version > layout.version {
        Err("the table has not reached that version")
    } else {
        Ok(version)
    }
}
