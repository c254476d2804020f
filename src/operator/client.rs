//! The API server, as one Ring's task uses it: in the Ring's namespace, and writing only while
//! this process is the leader.

use super::context::Context;
use super::metrics::RingMetrics;
use super::state::identity::{NameConflict, RingIdentity};
use crate::api::conditions::{Explanation, Reason};
use crate::cluster::{self, config_maps, outage, provenance};
use k8s_openapi::NamespaceResourceScope;
use kube::api::{DeleteParams, ObjectMeta, Preconditions};
use kube::{Api, Resource, ResourceExt};
use serde::{Serialize, de::DeserializeOwned};
use std::{fmt::Debug, sync::Arc, time::Duration};

/// Why a step of a pass could not go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action}: {source}")]
    Call {
        action: String,
        source: cluster::Error,
    },
    #[error("this operator is no longer the leader")]
    NotLeader,
    #[error("the Ring was deleted, and another has its name")]
    RingRecreated,
    #[error("{0}")]
    NewerFormat(config_maps::Error),
    #[error(transparent)]
    NameConflict(#[from] NameConflict),
}

impl Error {
    /// What the Ring's status says of this error.
    pub fn explanation(&self) -> Explanation {
        let reason = match self {
            Self::Call { action, source } => return outage::explain(action, source),
            Self::NameConflict(_) => Reason::NameConflict,
            Self::NewerFormat(_) => Reason::Refused,
            Self::NotLeader | Self::RingRecreated => Reason::ApiFailing,
        };
        reason.with_message(self.to_string())
    }

    pub fn retry_after(&self) -> Duration {
        match self {
            Self::Call { source, .. } => source.retry_after(),
            _ => Duration::ZERO,
        }
    }
}

/// Makes one call. `action` says what it does, such as "read ConfigMap cache-ring".
pub async fn call<T>(
    action: impl Into<String>,
    request: impl Future<Output = kube::Result<T>>,
) -> Result<T, Error> {
    let action = action.into();
    let result = cluster::call(request).await;
    result.map_err(|source| Error::Call { action, source })
}

pub struct RingClient {
    pub context: Arc<Context>,
    pub identity: RingIdentity,
    pub metrics: RingMetrics,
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

    pub async fn get<K: Namespaced>(&self, name: &str) -> Result<Option<K>, Error> {
        let action = format!("read {} {name}", K::kind(&()));
        call(action, self.api::<K>().get_opt(name)).await
    }

    /// Creates an object, or replaces exactly the version that its metadata names.
    pub async fn create_or_replace<K: Namespaced>(&self, object: &K) -> Result<K, Error> {
        self.check_leadership()?;
        let api = self.api::<K>();
        let name = object.name_any();
        let action = format!("write {} {name}", K::kind(&()));
        let params = provenance::write_params();
        match object.resource_version() {
            Some(_) => call(action, api.replace(&name, &params, object)).await,
            None => call(action, api.create(&params, object)).await,
        }
    }

    /// Deletes exactly the version that was found, if it is still there.
    pub async fn delete<K: Namespaced>(&self, found: &ObjectMeta) -> Result<(), Error> {
        self.check_leadership()?;
        let name = found.name.as_deref().unwrap_or_default();
        let action = format!("delete {} {name}", K::kind(&()));
        let params = DeleteParams::default().preconditions(Preconditions {
            uid: found.uid.clone(),
            resource_version: found.resource_version.clone(),
        });
        match call(action, self.api::<K>().delete(name, &params)).await {
            Err(Error::Call { source, .. }) if source.code() == Some(404) => Ok(()),
            result => result.map(|_| ()),
        }
    }
}

/// A kind of object that the operator reads and writes in a Ring's namespace.
pub trait Namespaced:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + Debug
    + Serialize
    + DeserializeOwned
{
}

impl<K> Namespaced for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + Serialize
        + DeserializeOwned
{
}
