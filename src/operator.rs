//! The operator: one elected leader, with one task for each Ring.
//!
//! Imports point down this list, never up.
//!
//! | module | job |
//! |---|---|
//! | `dispatcher` | keeps one task for each Ring |
//! | `ring_task` | runs a pass whenever there is cause |
//! | `reconciler`, `plan_runner` | one pass: observe, decide, write |
//! | `observe/`, `write/` | read from the cluster and the members; write to the cluster |
//! | `client`, `context`, `leader`, `metrics` | what those share |
//! | `decide/` | the decisions, with no I/O and no clock |
//! | `load/` | those about the sidecars' counts of requests |
//! | `state/` | the plain data that the layers above pass to each other |

mod client;
mod context;
mod decide;
mod dispatcher;
mod leader;
mod load;
mod metrics;
mod observe;
mod plan_runner;
mod reconciler;
mod ring_task;
mod state;
mod write;

use crate::cluster::{self, Cluster, ClusterOptions};
use crate::log_target;
use crate::service::{self, OwnedTask};
use context::Context;
use http::StatusCode;
use leader::Elector;
use metrics::Metrics;
use std::{future, net::SocketAddr, sync::Arc};

/// With the client's read timeout, this bounds how long a silent watch goes unnoticed.
const WATCH_SECONDS: u32 = 20;

#[derive(Debug, clap::Args)]
pub struct Options {
    /// Watch only these namespaces [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub watch_namespaces: Vec<String>,
    /// The Lease, in the operator's own namespace, that elects the leader
    #[arg(long, value_name = "NAME", default_value = "ringway")]
    pub lease: String,
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:7701")]
    pub admin_listen: SocketAddr,
    #[command(flatten)]
    pub access: ClusterOptions,
}

/// Why the operator could not start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] cluster::Error),
    #[error(transparent)]
    Listen(#[from] service::ListenError),
    #[error("cannot catch signals: {0}")]
    Signals(#[from] std::io::Error),
}

/// Runs until SIGTERM or SIGINT.
pub async fn run(options: Options) -> Result<(), Error> {
    let shutdown = service::shutdown_signal()?;
    let cluster = Cluster::connect(&options.access, WATCH_SECONDS).await?;
    let metrics = Arc::new(Metrics::new());

    let listener = service::listen(options.admin_listen)?;
    tracing::info!(
        target: log_target::OPERATOR,
        admin = %listener.local_addr()?,
        "the operator is starting"
    );
    let admin_metrics = metrics.clone();
    let _admin = OwnedTask::spawn(service::serve_admin(listener, None, move |request| {
        future::ready(admin_response(request.uri().path(), &admin_metrics))
    }));

    let mut elector = Elector::new(&cluster, &options.lease, metrics.clone());
    let namespaces = &options.watch_namespaces;
    tokio::select! {
        () = shutdown => {}
        () = lead_whenever_elected(&mut elector, &cluster, &metrics, namespaces) => {}
    }
    elector.release().await;
    Ok(())
}

fn admin_response(path: &str, metrics: &Metrics) -> service::FullResponse {
    match path {
        "/healthz" => service::text(StatusCode::OK, "ok"),
        "/readyz" if metrics.has_read_lease() => service::text(StatusCode::OK, "ok"),
        "/readyz" => service::text(
            StatusCode::SERVICE_UNAVAILABLE,
            "the Lease has not been read yet",
        ),
        "/metrics" => metrics.scrape(),
        _ => service::text(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics"),
    }
}

/// Never returns. Losing the Lease ends every watch and every Ring's task.
async fn lead_whenever_elected(
    elector: &mut Elector,
    cluster: &Cluster,
    metrics: &Arc<Metrics>,
    namespaces: &[String],
) {
    loop {
        let leadership = elector.acquire().await;
        let context = Context::start(cluster, leadership, metrics);
        tokio::select! {
            () = elector.renew_until_lost() => {
                tracing::warn!(target: log_target::OPERATOR, "no longer the leader");
            }
            () = dispatcher::run(Arc::new(context), namespaces) => {}
        }
    }
}
