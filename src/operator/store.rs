//! Writes one Ring's ConfigMaps, each under the `resourceVersion` that was read.

use super::{Context, reader_role};
use crate::cluster::config_maps::{self, PART_BYTES, PART_KEY, Parts};
use crate::cluster::{self, call};
use crate::ring::file::{ENDPOINTS_KEY, LAYOUT_KEY, PARTS_KEY};
use crate::ring::{Endpoints, Layout, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use k8s_openapi::{ByteString, api::core::v1::ObjectReference};
use kube::api::{DeleteParams, ListParams, PostParams, Preconditions};
use kube::{Api, Resource, ResourceExt};
use serde::{Serialize, de::DeserializeOwned};
use std::{collections::BTreeMap, fmt::Debug, sync::Arc};

pub const RING_LABEL: &str = "ringway.dev/ring";
/// On a part: the version of the table that it belongs to.
const VERSION_LABEL: &str = "ringway.dev/version";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] cluster::Error),
    #[error("this operator is no longer the leader")]
    Deposed,
    #[error(
        "{0} belongs to someone else, and is left alone; delete it, or give the Ring another name"
    )]
    Foreign(String),
}

/// The Ring that all these objects belong to.
pub struct Owner {
    pub context: Arc<Context>,
    pub namespace: String,
    pub name: String,
    pub uid: String,
}

impl Owner {
    pub fn api<K: Resource<DynamicType = (), Scope = k8s_openapi::NamespaceResourceScope>>(
        &self,
    ) -> Api<K> {
        Api::namespaced(self.context.cluster.client.clone(), &self.namespace)
    }

    pub fn may_write(&self) -> Result<(), Error> {
        if self.context.term.is_current() {
            Ok(())
        } else {
            Err(Error::Deposed)
        }
    }

    pub fn reference(&self) -> ObjectReference {
        ObjectReference {
            api_version: Some(crate::api::Ring::api_version(&()).into()),
            kind: Some("Ring".to_owned()),
            namespace: Some(self.namespace.clone()),
            name: Some(self.name.clone()),
            uid: Some(self.uid.clone()),
            ..ObjectReference::default()
        }
    }

    /// The UID of the Ring of this name that owns an object.
    pub fn owning_uid<'a>(&self, metadata: &'a ObjectMeta) -> Option<&'a str> {
        let mut owners = metadata.owner_references.iter().flatten();
        owners
            .find(|owner| owner.kind == "Ring" && owner.name == self.name)
            .map(|owner| owner.uid.as_str())
    }

    pub fn is_marked(&self, metadata: &ObjectMeta) -> bool {
        let label = metadata
            .labels
            .as_ref()
            .and_then(|labels| labels.get(RING_LABEL));
        label == Some(&self.name) || self.owning_uid(metadata).is_some()
    }

    /// `found` with this Ring's marks. What others have added to it stays.
    pub fn marked(&self, name: &str, found: Option<&ObjectMeta>) -> ObjectMeta {
        let mut metadata = found.cloned().unwrap_or_else(|| ObjectMeta {
            name: Some(name.into()),
            ..ObjectMeta::default()
        });
        let labels = metadata.labels.get_or_insert_default();
        labels.insert(RING_LABEL.to_owned(), self.name.clone());
        labels.insert(
            "app.kubernetes.io/managed-by".to_owned(),
            "ringway".to_owned(),
        );
        if self.owning_uid(&metadata) != Some(&self.uid) {
            metadata.owner_references = Some(vec![OwnerReference {
                api_version: crate::api::Ring::api_version(&()).into(),
                kind: "Ring".to_owned(),
                name: self.name.clone(),
                uid: self.uid.clone(),
                controller: Some(true),
                block_owner_deletion: None,
            }]);
        }
        metadata
    }

    /// Creates an object, or replaces exactly the version that its metadata names.
    pub async fn put<K>(&self, object: &K) -> Result<ObjectMeta, Error>
    where
        K: Resource<DynamicType = (), Scope = k8s_openapi::NamespaceResourceScope>,
        K: Clone + Debug + Serialize + DeserializeOwned,
    {
        self.may_write()?;
        let (api, params) = (self.api::<K>(), PostParams::default());
        let written = match object.resource_version() {
            Some(_) => call(api.replace(&object.name_any(), &params, object)).await?,
            None => call(api.create(&params, object)).await?,
        };
        Ok(written.meta().clone())
    }

    pub async fn delete_map(&self, found: &ObjectMeta) -> Result<(), Error> {
        self.may_write()?;
        let preconditions = Preconditions {
            uid: found.uid.clone(),
            resource_version: found.resource_version.clone(),
        };
        let params = DeleteParams::default().preconditions(preconditions);
        match call(
            self.api::<ConfigMap>()
                .delete(found.name.as_deref().unwrap_or_default(), &params),
        )
        .await
        {
            Err(error) if error.code() != Some(404) => Err(error.into()),
            _ => Ok(()),
        }
    }
}

/// One of the two ConfigMaps.
#[derive(Default)]
pub struct Slot {
    /// As last read or written; `None` if it does not exist.
    pub metadata: Option<ObjectMeta>,
    /// It holds what the `Store` knows, with the Ring's marks.
    pub intact: bool,
}

/// What is published. It outlives the ConfigMaps, so that they can be put back.
#[derive(Default)]
pub struct Store {
    pub layout: Option<Arc<Layout>>,
    pub endpoints: Option<Arc<Endpoints>>,
    pub layout_map: Slot,
    pub endpoints_map: Slot,
    pub parts: Vec<String>,
    /// The first table takes the place of one that was lost.
    pub replaces_lost: bool,
}

fn map(metadata: ObjectMeta, key: &str, bytes: Vec<u8>) -> ConfigMap {
    ConfigMap {
        metadata,
        binary_data: Some(BTreeMap::from([(key.to_owned(), ByteString(bytes))])),
        ..ConfigMap::default()
    }
}

impl Store {
    pub async fn write_endpoints(
        &mut self,
        owner: &Owner,
        endpoints: &Endpoints,
    ) -> Result<(), Error> {
        if self.endpoints_map.intact && self.endpoints.as_deref() == Some(endpoints) {
            return Ok(());
        }
        let metadata = owner.marked(
            &config_maps::endpoints_name(&owner.name),
            self.endpoints_map.metadata.as_ref(),
        );
        let written = owner
            .put(&map(
                metadata,
                ENDPOINTS_KEY,
                codec::encode_endpoints(endpoints),
            ))
            .await?;
        self.endpoints_map = Slot {
            metadata: Some(written),
            intact: true,
        };
        self.endpoints = Some(Arc::new(endpoints.clone()));
        Ok(())
    }

    /// Parts go first and the head last, so a crash in between leaves the old table whole.
    pub async fn write_layout(&mut self, owner: &Owner, layout: Arc<Layout>) -> Result<(), Error> {
        let bytes = codec::encode_layout(&layout);
        let metadata = owner.marked(
            &config_maps::layout_name(&owner.name),
            self.layout_map.metadata.as_ref(),
        );
        let parts = Parts::of(&bytes);
        let names = parts
            .as_ref()
            .map(|parts| parts.names(&owner.name))
            .unwrap_or_default();
        let head = match parts {
            None => map(metadata, LAYOUT_KEY, bytes),
            Some(parts) => {
                reader_role::ensure(owner, &[self.parts.as_slice(), &names].concat()).await?;
                for (name, part) in names.iter().zip(bytes.chunks(PART_BYTES)) {
                    write_part(owner, name, part, layout.version).await?;
                }
                let data =
                    BTreeMap::from([(PARTS_KEY.to_owned(), serde_json::json!(parts).to_string())]);
                ConfigMap {
                    metadata,
                    data: Some(data),
                    ..ConfigMap::default()
                }
            }
        };
        self.layout_map = Slot {
            metadata: Some(owner.put(&head).await?),
            intact: true,
        };
        self.layout = Some(layout);
        self.parts = names;
        Ok(())
    }

    /// Deletes parts that no table will name again. Those of later versions may be another leader's, about to be named.
    pub async fn remove_leftovers(&self, owner: &Owner) -> Result<(), Error> {
        let Some(layout) = &self.layout else {
            return Ok(());
        };
        let params =
            ListParams::default().labels(&format!("{RING_LABEL}={},{VERSION_LABEL}", owner.name));
        for part in call(owner.api::<ConfigMap>().list_metadata(&params)).await? {
            let version = part
                .labels()
                .get(VERSION_LABEL)
                .and_then(|version| version.parse::<u64>().ok());
            let abandoned = part
                .creation_timestamp()
                .is_some_and(|at| crate::service::now() - at.0.as_millisecond() > 60_000);
            if !self.parts.contains(&part.name_any())
                && (version <= Some(layout.version) || abandoned)
            {
                owner.delete_map(&part.metadata).await?;
            }
        }
        Ok(())
    }
}

async fn write_part(owner: &Owner, name: &str, bytes: &[u8], version: u64) -> Result<(), Error> {
    let found = call(owner.api::<ConfigMap>().get_metadata_opt(name)).await?;
    let mut metadata = owner.marked(name, found.as_ref().map(|found| &found.metadata));
    metadata
        .labels
        .get_or_insert_default()
        .insert(VERSION_LABEL.to_owned(), version.to_string());
    owner
        .put(&map(metadata, PART_KEY, bytes.to_vec()))
        .await
        .map(drop)
}
