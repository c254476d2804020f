//! Tells the ConfigMap that Ringway wrote from a copy of it. A copy's table may be older than the
//! members' volumes, and nothing in the table itself shows that.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ManagedFieldsEntry, ObjectMeta};
use kube::api::PostParams;

/// On `NAME-ring`, as `UID/VERSION/RESOURCE_VERSION`: the object and the table that Ringway last
/// wrote. The third part makes each write a change, so that Ringway becomes the field's manager.
/// `NAME-owners` has it too, with its record's revision as the version.
///
/// A ConfigMap that is being created has no UID yet, so it names its Ring's.
const ANNOTATION: &str = "ringway.dev/written";
const FIELD_MANAGER: &str = "ringway";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Provenance {
    /// Ringway wrote this very object, and nobody has put another table in it.
    Original,
    /// Ringway has created it for this very Ring, and has not written it since.
    JustCreated,
    /// It was restored, as a new object or over the old one.
    Copy,
    /// The first release wrote it, or it was made from a ring file.
    #[default]
    Unmarked,
}

impl Provenance {
    /// `version` is that of the table in the ConfigMap.
    pub fn of(metadata: &ObjectMeta, version: u64, ring_uid: Option<&str>) -> Self {
        let annotations = metadata.annotations.as_ref();
        let Some(mark) = annotations.and_then(|annotations| annotations.get(ANNOTATION)) else {
            return Self::Unmarked;
        };
        let mut parts = mark.split('/');
        let marked_uid = parts.next();
        let marked_version = parts.next().and_then(|text| text.parse::<u64>().ok());

        // An operator of the first release raises the version, and leaves the mark as it is.
        let has_marked_table = marked_version.is_some_and(|marked| marked <= version);
        if !has_marked_table || was_marked_by_another(metadata) {
            Self::Copy
        } else if marked_uid == metadata.uid.as_deref() {
            Self::Original
        } else if marked_uid == ring_uid {
            Self::JustCreated
        } else {
            Self::Copy
        }
    }
}

/// Marks the metadata that a table of this version is about to be written with.
pub fn mark(metadata: &mut ObjectMeta, version: u64, ring_uid: Option<&str>) {
    let Some(uid) = metadata.uid.as_deref().or(ring_uid) else {
        return;
    };
    let resource_version = metadata.resource_version.as_deref().unwrap_or("0");
    let mark = format!("{uid}/{version}/{resource_version}");
    let annotations = metadata.annotations.get_or_insert_default();
    annotations.insert(ANNOTATION.to_owned(), mark);
}

/// What to write a marked ConfigMap with.
pub fn write_params() -> PostParams {
    PostParams {
        field_manager: Some(FIELD_MANAGER.to_owned()),
        ..PostParams::default()
    }
}

/// Only the part of `metadata` that `Provenance::of` reads.
pub fn evidence(metadata: ObjectMeta) -> ObjectMeta {
    let mut annotations = metadata.annotations.unwrap_or_default();
    annotations.retain(|name, _| name == ANNOTATION);
    let mut managers = metadata.managed_fields.unwrap_or_default();
    managers.retain(manages_mark);
    ObjectMeta {
        uid: metadata.uid,
        annotations: Some(annotations),
        managed_fields: Some(managers),
        ..ObjectMeta::default()
    }
}

/// A backup that is written over the object brings its own mark, with the right UID. But the API
/// server notes who changed that.
fn was_marked_by_another(metadata: &ObjectMeta) -> bool {
    let entries = metadata.managed_fields.iter().flatten();
    let managers: Vec<_> = entries.filter(|entry| manages_mark(entry)).collect();
    let is_ringway = |entry: &&ManagedFieldsEntry| entry.manager.as_deref() == Some(FIELD_MANAGER);
    !managers.is_empty() && !managers.iter().any(is_ringway)
}

fn manages_mark(entry: &ManagedFieldsEntry) -> bool {
    let Some(fields) = &entry.fields_v1 else {
        return false;
    };
    let annotations = &fields.0["f:metadata"]["f:annotations"];
    annotations.get(format!("f:{ANNOTATION}")).is_some()
}
