//! A client of the API server, and how its calls fail.

mod kubeconfig;
mod no_proxy;
mod proxy;
mod tls;
mod transport;

use super::retry_after;
use crate::api::objects::Object;
use crate::service::error_chain;
use kube::client::ClientBuilder;
use kube::config::InClusterError;
use kube::core::ApiResource;
use kube::{Api, Client, Config, Resource};
use proxy::Proxy;
use std::{path::PathBuf, time::Duration};
use tower::util::MapResponseLayer;

/// The longest that a call other than a watch may take.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// How much longer than a watch should last it may be silent, before it counts as dead.
pub const WATCH_MARGIN: Duration = Duration::from_secs(3);
/// A longer `Retry-After` is taken for a mistake.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(600);

// The flags that say which cluster to talk to. A doc comment here would show in `--help`.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterOptions {
    /// The namespace [default: the context's, or the pod's own]
    #[arg(short, long)]
    pub namespace: Option<String>,
    /// The kubeconfig context [default: the current one]
    #[arg(long)]
    pub context: Option<String>,
    /// The kubeconfig file [default: $KUBECONFIG, then ~/.kube/config, then the pod's service
    /// account]
    #[arg(long, value_name = "FILE")]
    pub kubeconfig: Option<PathBuf>,
}

/// Why the API server could not be found, or a call to it failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot find a cluster: {0}")]
    Config(String),
    #[error("{}", describe(.0))]
    Call(#[from] kube::Error),
    #[error("the API server did not answer within {} s", CALL_TIMEOUT.as_secs())]
    Timeout,
    #[error("the API server's watch went silent")]
    SilentWatch,
    #[error("the API server's watch was closed as soon as it began")]
    WatchClosed,
}

fn describe(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => format!(
            "the API server answered {}: {}",
            status.code, status.message
        ),
        other => format!("cannot reach the API server: {}", error_chain(other)),
    }
}

impl Error {
    /// The HTTP status, if the API server answered.
    pub fn code(&self) -> Option<u16> {
        match self {
            Self::Call(kube::Error::Api(status)) => Some(status.code),
            _ => None,
        }
    }

    /// How long the API server asked to be left alone for, which may be no time.
    pub fn retry_after(&self) -> Duration {
        let Self::Call(kube::Error::Api(status)) = self else {
            return Duration::ZERO;
        };
        let details = status.details.as_ref();
        let seconds = details.map_or(0, |details| details.retry_after_seconds);
        Duration::from_secs(seconds.into()).min(MAX_RETRY_AFTER)
    }
}

/// A client of one API server.
#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    /// How long one watch lasts. A connection that is silent for longer is dead.
    pub(super) watch_seconds: u32,
}

impl Cluster {
    pub async fn connect(access: &ClusterOptions, watch_seconds: u32) -> Result<Self, Error> {
        let (mut config, proxy) = load_config(access).await?;
        if let Some(namespace) = access.namespace.as_ref().filter(|name| !name.is_empty()) {
            config.default_namespace = namespace.clone();
        }

        config.connect_timeout = Some(CALL_TIMEOUT);
        config.read_timeout = Some(Duration::from_secs(watch_seconds.into()) + WATCH_MARGIN);
        // kube would retry a write for many minutes, by when its plan is stale. Callers back off
        // and look again instead.
        config.default_retry = false;

        let keep_retry_after = MapResponseLayer::new(retry_after::copy_into_body);
        let builder = if proxy.is_some() || tls::has_old_certificate(&config) {
            transport::client_builder(&config, proxy.as_ref())?
        } else {
            ClientBuilder::try_from(config)?
        };
        Ok(Self {
            client: builder.with_layer(&keep_retry_after).build(),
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

async fn load_config(access: &ClusterOptions) -> Result<(Config, Option<Proxy>), Error> {
    let path = access.kubeconfig.as_deref();
    let context = access.context.as_deref();
    let problem = match kubeconfig::load(path, context).await {
        Ok(loaded) => return Ok(loaded),
        Err(problem) => problem,
    };
    if path.is_some() || context.is_some() {
        return Err(Error::Config(problem));
    }

    // A pod's proxy variables are for its way out of the cluster, so they are not read here.
    match Config::incluster() {
        Ok(config) => Ok((config, None)),
        Err(InClusterError::ReadEnvironmentVariable(_)) => Err(Error::Config(problem)),
        Err(error) => Err(Error::Config(format!(
            "{problem}; as for the pod's service account: {}",
            error_chain(&error)
        ))),
    }
}

/// Makes one call, in bounded time.
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    match tokio::time::timeout(CALL_TIMEOUT, request).await {
        Ok(response) => Ok(response?),
        Err(_elapsed) => Err(Error::Timeout),
    }
}
