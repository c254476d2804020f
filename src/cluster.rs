//! Reading from Kubernetes: what the operator, the proxy and the commands share.

pub mod config_maps;
pub mod reflector;

use crate::api::objects::Object;
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::core::ApiResource;
use kube::{Api, Client, Config, Resource};
use std::{path::PathBuf, time::Duration};

/// The longest that a call other than a watch may take.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct Access {
    /// The namespace [default: the context's, or the pod's own]
    #[arg(short, long)]
    pub namespace: Option<String>,
    /// The kubeconfig context [default: the current one]
    #[arg(long)]
    pub context: Option<String>,
    /// The kubeconfig file [default: $KUBECONFIG, then ~/.kube/config, then the pod's service account]
    #[arg(long, value_name = "FILE")]
    pub kubeconfig: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot find a cluster: {0}")]
    Config(String),
    #[error("{}", describe(.0))]
    Call(#[from] kube::Error),
    #[error("the API server did not answer within {} s", CALL_TIMEOUT.as_secs())]
    Timeout,
}

fn describe(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => format!(
            "the API server answered {}: {}",
            status.code, status.message
        ),
        other => format!(
            "cannot reach the API server: {}",
            crate::service::causes(other)
        ),
    }
}

impl Error {
    pub fn code(&self) -> Option<u16> {
        match self {
            Self::Call(kube::Error::Api(status)) => Some(status.code),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    /// How long one watch lasts. A connection that is silent for longer is dead.
    watch_seconds: u32,
}

impl Cluster {
    pub async fn connect(access: &Access, watch_seconds: u32) -> Result<Self, Error> {
        let failed = |error: &(dyn std::error::Error + 'static)| {
            Error::Config(crate::service::causes(error))
        };
        let options = KubeConfigOptions {
            context: access.context.clone(),
            ..KubeConfigOptions::default()
        };
        let mut config = match &access.kubeconfig {
            Some(path) => {
                let file = Kubeconfig::read_from(path).map_err(|error| failed(&error))?;
                Config::from_custom_kubeconfig(file, &options)
                    .await
                    .map_err(|error| failed(&error))?
            }
            None if options.context.is_some() => Config::from_kubeconfig(&options)
                .await
                .map_err(|error| failed(&error))?,
            None => Config::infer().await.map_err(|error| failed(&error))?,
        };
        if let Some(namespace) = &access.namespace {
            config.default_namespace = namespace.clone();
        }
        config.connect_timeout = Some(CALL_TIMEOUT);
        config.read_timeout = Some(Duration::from_secs(u64::from(watch_seconds) + 3));
        // kube would retry a write for many minutes, by when its plan is stale. Callers back off and look again.
        config.default_retry = false;
        Ok(Self {
            client: Client::try_from(config)?,
            watch_seconds,
        })
    }

    /// Objects of kind `K`, read as only a part of their fields. No namespace means all of them.
    pub fn partial_api<K, Spec, Status>(&self, namespace: Option<&str>) -> Api<Object<Spec, Status>>
    where
        K: Resource<DynamicType = ()>,
    {
        let resource = ApiResource::erase::<K>(&());
        match namespace {
            Some(namespace) => Api::namespaced_with(self.client.clone(), namespace, &resource),
            None => Api::all_with(self.client.clone(), &resource),
        }
    }
}

/// Makes one call, in bounded time.
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    Ok(tokio::time::timeout(CALL_TIMEOUT, request)
        .await
        .map_err(|_| Error::Timeout)??)
}
