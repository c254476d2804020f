//! Which Ring a task works for, and the label and owner reference that mark an object as its own.

use crate::api::RingResource;
use crate::cluster::config_maps::{self, RING_LABEL};
use crate::cluster::provenance::Provenance;
use crate::ring::Layout;
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::Resource;

const MANAGED_BY_LABEL: &str = "app.kubernetes.io/managed-by";
const KIND: &str = "Ring";

/// An object has a name that the Ring needs, but is not the Ring's.
#[derive(Debug, thiserror::Error)]
#[error(
    "{kind} {name} belongs to someone else, and is left alone; delete it, or give the Ring \
     another name"
)]
pub struct NameConflict {
    pub kind: &'static str,
    pub name: String,
}

#[derive(Clone)]
pub struct RingIdentity {
    pub namespace: String,
    pub name: String,
    pub uid: String,
}

impl RingIdentity {
    pub fn layout_map_name(&self) -> String {
        config_maps::layout_name(&self.name)
    }

    pub fn endpoints_map_name(&self) -> String {
        config_maps::endpoints_name(&self.name)
    }

    pub fn owners_map_name(&self) -> String {
        config_maps::owners_name(&self.name)
    }

    pub fn budget_name(&self) -> String {
        format!("{}-ring", self.name)
    }

    /// How an event names the Ring.
    pub fn object_reference(&self) -> ObjectReference {
        ObjectReference {
            api_version: Some(RingResource::api_version(&()).into()),
            kind: Some(KIND.to_owned()),
            namespace: Some(self.namespace.clone()),
            name: Some(self.name.clone()),
            uid: Some(self.uid.clone()),
            ..ObjectReference::default()
        }
    }

    /// Whether an object has this Ring's label, or is owned by a Ring of this name.
    pub fn has_marked(&self, metadata: &ObjectMeta) -> bool {
        let labels = metadata.labels.as_ref();
        let label = labels.and_then(|labels| labels.get(RING_LABEL));
        label == Some(&self.name) || self.owner_uid(metadata).is_some()
    }

    /// Whether an object is owned by another Ring of this name, such as one that was deleted.
    pub fn is_owned_by_another_uid(&self, metadata: &ObjectMeta) -> bool {
        self.owner_uid(metadata).is_some_and(|uid| uid != self.uid)
    }

    /// The metadata to write for an object: what was `found`, if anything, with this Ring's labels
    /// and owner reference. What others have added to it stays.
    pub fn marked(&self, name: &str, found: Option<&ObjectMeta>) -> ObjectMeta {
        let mut metadata = found.cloned().unwrap_or_else(|| ObjectMeta {
            name: Some(name.into()),
            ..ObjectMeta::default()
        });

        let labels = metadata.labels.get_or_insert_default();
        labels.insert(RING_LABEL.to_owned(), self.name.clone());
        labels.insert(MANAGED_BY_LABEL.to_owned(), "ringway".to_owned());
        if self.owner_uid(&metadata) != Some(&self.uid) {
            metadata.owner_references = Some(vec![self.owner_reference()]);
        }
        metadata
    }

    /// The same for a ConfigMap that holds `layout`, or a part of it. A table with hand-offs says
    /// where data is, so it has no owner, and outlives its Ring.
    pub fn marked_for_table(
        &self,
        name: &str,
        found: Option<&ObjectMeta>,
        layout: &Layout,
    ) -> ObjectMeta {
        let mut metadata = self.marked(name, found);
        if layout.handoffs.is_some() {
            metadata.owner_references = None;
        }
        metadata
    }

    /// Whether `NAME-ring`, which holds `layout`, is the object that Ringway wrote.
    pub fn provenance(&self, metadata: &ObjectMeta, layout: &Layout) -> Provenance {
        Provenance::of(metadata, layout.version, Some(&self.uid))
    }

    /// Whether `NAME-ring` must be written again, or its table would later be taken for a copy. One
    /// with hand-offs outlives its Ring, so the next Ring must be able to tell too.
    pub fn needs_mark(&self, metadata: &ObjectMeta, layout: &Layout) -> bool {
        match self.provenance(metadata, layout) {
            Provenance::Original => false,
            Provenance::JustCreated | Provenance::Unmarked => layout.handoffs.is_some(),
            Provenance::Copy => true,
        }
    }

    fn owner_reference(&self) -> OwnerReference {
        OwnerReference {
            api_version: RingResource::api_version(&()).into(),
            kind: KIND.to_owned(),
            name: self.name.clone(),
            uid: self.uid.clone(),
            controller: Some(true),
            block_owner_deletion: None,
        }
    }

    /// The UID of the Ring of this name that owns an object.
    fn owner_uid<'a>(&self, metadata: &'a ObjectMeta) -> Option<&'a str> {
        let mut owners = metadata.owner_references.iter().flatten();
        let owner = owners.find(|owner| owner.kind == KIND && owner.name == self.name)?;
        Some(&owner.uid)
    }
}
