//! Which of the spec's fields a sidecar knows. Sidecars are upgraded long after the operator.

use super::pod::REFILL_ANNOTATION;
use super::spec::RingSpec;
use crate::ring::Layout;
use crate::ring::routing::{KeySource, MissingKey, Read};
use serde::{Deserialize, Serialize};

/// Where a sidecar's admin port serves its [`Release`].
pub const RELEASE_PATH: &str = "/v1/release";

/// Listed among the fields by a sidecar that takes each partition's `write` from the table.
pub const WRITE_CHANGES: &str = "routing.write.changes";

/// The fields that every sidecar knows.
const FIRST_FIELDS: [&str; 7] = [
    "handoff",
    "routing.key",
    "routing.missingKey",
    "routing.read",
    "routing.write",
    "routing.failover",
    "routing.timeout",
];

/// A field that a sidecar has to know, and that the first release did not.
struct LaterField {
    path: &'static str,
    is_used: fn(&RingSpec) -> bool,
}

const LATER_FIELDS: [LaterField; 12] = [
    LaterField {
        path: "exclusive",
        is_used: |spec| spec.exclusive.is_some(),
    },
    LaterField {
        path: "handoff.catchUp",
        is_used: RingSpec::has_catch_up,
    },
    // The first release refuses endpoints that have any of the next five values.
    LaterField {
        path: "routing.key: host",
        is_used: |spec| {
            spec.routing
                .has_source(|it| matches!(it, KeySource::Host {}))
        },
    },
    LaterField {
        path: "routing.key: clientAddress",
        is_used: |spec| {
            spec.routing
                .has_source(|it| matches!(it, KeySource::ClientAddress { .. }))
        },
    },
    LaterField {
        path: "routing.key: jsonField",
        is_used: |spec| {
            spec.routing
                .has_source(|it| matches!(it, KeySource::JsonField(_)))
        },
    },
    LaterField {
        path: "routing.missingKey: Cookie",
        is_used: |spec| spec.routing.missing_key == MissingKey::Cookie,
    },
    LaterField {
        path: "routing.read: Quorum",
        is_used: |spec| spec.routing.read == Read::Quorum,
    },
    LaterField {
        path: "routing.readPaths",
        is_used: |spec| !spec.routing.read_paths.is_empty(),
    },
    LaterField {
        path: "routing.hedgeAfter",
        is_used: |spec| spec.routing.hedge_after.is_some(),
    },
    LaterField {
        path: "routing.drainTime",
        is_used: |spec| spec.routing.drain_time.is_some(),
    },
    LaterField {
        path: "load",
        is_used: |spec| spec.load.is_some(),
    },
    LaterField {
        path: "load.maxReplicas",
        is_used: |spec| matches!(&spec.load, Some(load) if load.max_replicas.is_some()),
    },
];

/// What a sidecar says of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Release {
    pub release: String,
    pub spec_fields: Vec<String>,
}

impl Release {
    pub fn this_one() -> Self {
        let later = LATER_FIELDS.iter().map(|field| field.path);
        let fields = FIRST_FIELDS
            .into_iter()
            .chain(later)
            .chain([REFILL_ANNOTATION, WRITE_CHANGES]);
        Self {
            release: env!("CARGO_PKG_VERSION").to_owned(),
            spec_fields: fields.map(str::to_owned).collect(),
        }
    }

    /// The first release, which answers 404 at [`RELEASE_PATH`].
    pub fn first() -> Self {
        Self {
            release: "0.1.0".to_owned(),
            spec_fields: FIRST_FIELDS.map(str::to_owned).into(),
        }
    }

    pub fn knows(&self, field: &str) -> bool {
        self.spec_fields.iter().any(|known| known == field)
    }
}

/// The fields that a Ring uses, and that some sidecar may not know. A refill counts as one.
pub fn later_fields_in(spec: &RingSpec, layout: &Layout) -> Vec<&'static str> {
    let used = LATER_FIELDS.iter().filter(|field| (field.is_used)(spec));
    let refill = layout.has_refill().then_some(REFILL_ANNOTATION);
    used.map(|field| field.path).chain(refill).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::crd;

    #[test]
    fn this_release_reports_every_field_of_routing() {
        let schema = crd::schema();
        let routing = &schema["properties"]["spec"]["properties"]["routing"]["properties"];
        for name in routing.as_object().unwrap().keys() {
            assert!(
                Release::this_one().knows(&format!("routing.{name}")),
                "{name}"
            );
        }
    }
}
