//! The API server, as one Ring's task uses it: in the Ring's namespace, and writing only while
//! this process is the leader.

use super::context::Context;
use super::state::identity::{NameConflict, RingIdentity};
use crate::api::conditions::{Explanation, Reason};
use crate::cluster::{self, call};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{DeleteParams, ObjectMeta, PostParams, Preconditions};
use kube::{Api, Resource, ResourceExt};
use serde::{Serialize, de::DeserializeOwned};
use std::{fmt::Debug, sync::Arc};

/// Why a pass could not go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] cluster::Error),
    #[error("this operator is no longer the leader")]
    NotLeader,
    /// This task's Ring was deleted, and another has its name. Logs show it as lost leadership.
    #[error("this operator is no longer the leader")]
    RingRecreated,
    #[error(transparent)]
    NameConflict(#[from] NameConflict),
}

impl Error {
    /// What the Ring's status says of this error. `None` if it may pass by itself.
    pub fn explanation(&self) -> Option<Explanation> {
        let is_refusal = |code| matches!(code, Some(400 | 403 | 413 | 422));
        let reason = match self {
            Self::NameConflict(_) => Reason::NameConflict,
            Self::Cluster(error) if is_refusal(error.code()) => Reason::Refused,
            Self::Cluster(_) | Self::NotLeader | Self::RingRecreated => return None,
        };
        Some(reason.with_message(self.to_string()))
    }
}

pub struct RingClient {
    pub context: Arc<Context>,
    pub identity: RingIdentity,
}

impl RingClient {
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope>,
    {
        Api::namespaced(
            self.context.cluster.client.clone(),
            &self.identity.namespace,
        )
    }

    pub fn check_leadership(&self) -> Result<(), Error> {
        if self.context.leadership.is_current() {
            Ok(())
        } else {
            Err(Error::NotLeader)
        }
    }

    /// Creates an object, or replaces exactly the version that its metadata names.
    pub async fn create_or_replace<K>(&self, object: &K) -> Result<ObjectMeta, Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope>,
        K: Clone + Debug + Serialize + DeserializeOwned,
    {
        self.check_leadership()?;
        let api = self.api::<K>();
        let params = PostParams::default();
        let written = match object.resource_version() {
            Some(_) => call(api.replace(&object.name_any(), &params, object)).await?,
            None => call(api.create(&params, object)).await?,
        };
        Ok(written.meta().clone())
    }

    /// Deletes exactly the version that was found, if it is still there.
    pub async fn delete_config_map(&self, found: &ObjectMeta) -> Result<(), Error> {
        self.check_leadership()?;
        let name = found.name.as_deref().unwrap_or_default();
        let params = DeleteParams::default().preconditions(Preconditions {
            uid: found.uid.clone(),
            resource_version: found.resource_version.clone(),
        });
        match call(self.api::<ConfigMap>().delete(name, &params)).await {
            Err(error) if error.code() != Some(404) => Err(error.into()),
            _ => Ok(()),
        }
    }
}
