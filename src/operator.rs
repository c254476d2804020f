//! The operator: one elected leader, with one task for each Ring.

mod conditions;
mod courier;
mod first_table;
mod keeper;
mod leader;
mod member_call;
mod metrics;
mod planning;
mod pods;
mod reader_role;
mod recovery;
mod reporter;
mod store;

use crate::api::objects::{Object, Workload};
use crate::api::status::RingStatus;
use crate::api::{Labels, Ring, RingSpec};
use crate::cluster::reflector::{Health, Key, Reflector};
use crate::cluster::{self, Access, Cluster};
use crate::log_target;
use crate::service::{self, OwnedTask};
use http::StatusCode;
use k8s_openapi::api::{apps::v1::StatefulSet, core::v1::Node};
use kube::runtime::events::{Recorder, Reporter};
use kube::{Api, ResourceExt, core::PartialObjectMeta, runtime::watcher::Config};
use serde_json::Value;
use std::{collections::BTreeMap, net::SocketAddr, ops::Range, sync::Arc};
use tokio::sync::watch;

/// With the client's read timeout, this bounds how long a silent watch goes unnoticed.
const WATCH_SECONDS: u32 = 20;
const REBUILD_ANNOTATION: &str = "ringway.dev/rebuild";
const ACCEPT_LOSS_ANNOTATION: &str = "ringway.dev/accept-loss";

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
    pub access: Access,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] cluster::Error),
    #[error(transparent)]
    Listen(#[from] service::ListenError),
    #[error("cannot catch signals: {0}")]
    Signals(#[from] std::io::Error),
}

/// What all Rings' tasks share during one term as leader.
struct Context {
    cluster: Cluster,
    term: leader::Term,
    metrics: Arc<metrics::Metrics>,
    events: Recorder,
    nodes: Reflector<Labels>,
}

/// A Ring as it was last seen. One that cannot be parsed is reported, and ends no watch.
#[derive(Clone, PartialEq)]
struct Seen {
    uid: String,
    generation: Option<i64>,
    resource_version: Option<String>,
    deleting: bool,
    rebuild: Option<String>,
    accept_loss: Option<String>,
    spec: Result<RingSpec, String>,
    status: RingStatus,
}

impl Seen {
    fn new(ring: Object<Value, Value>) -> Self {
        Self {
            uid: ring.uid().unwrap_or_default(),
            generation: ring.metadata.generation,
            resource_version: ring.resource_version(),
            deleting: ring.metadata.deletion_timestamp.is_some(),
            rebuild: ring.annotations().get(REBUILD_ANNOTATION).cloned(),
            accept_loss: ring.annotations().get(ACCEPT_LOSS_ANNOTATION).cloned(),
            spec: serde_path_to_error::deserialize(ring.spec)
                .map_err(|error| format!("spec.{error}")),
            status: serde_json::from_value(ring.status).unwrap_or_default(),
        }
    }

    /// The version up to which losses are accepted. The annotation names the table, so it does not outlive a rebuild.
    fn accepted_loss(&self, id: &str) -> u64 {
        let version = || {
            self.accept_loss
                .as_ref()?
                .strip_prefix(id)?
                .strip_prefix('-')?
                .parse()
                .ok()
        };
        version().unwrap_or(0)
    }
}

pub async fn run(options: Options) -> Result<(), Error> {
    let stop = service::termination()?;
    let cluster = Cluster::connect(&options.access, WATCH_SECONDS).await?;
    let metrics = Arc::new(metrics::Metrics::new());
    let listener = service::listen(options.admin_listen)?;
    tracing::info!(target: log_target::OPERATOR, admin = %listener.local_addr()?, "the operator is starting");
    let shown = metrics.clone();
    let _admin = OwnedTask::spawn(service::serve_admin(listener, move |request| {
        std::future::ready(match request.uri().path() {
            "/healthz" => service::text(StatusCode::OK, "ok"),
            "/readyz" if shown.has_seen_lease() => service::text(StatusCode::OK, "ok"),
            "/readyz" => service::text(
                StatusCode::SERVICE_UNAVAILABLE,
                "the Lease has not been read yet",
            ),
            "/metrics" => shown.scrape(),
            _ => service::text(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics"),
        })
    }));

    let mut elector = leader::Elector::new(&cluster, &options.lease, metrics.clone());
    let terms = async {
        loop {
            let term = elector.campaign().await;
            tokio::select! {
                () = elector.hold() => tracing::warn!(target: log_target::OPERATOR, "no longer the leader"),
                () = lead(&cluster, term, &metrics, &options.watch_namespaces) => {}
            }
        }
    };
    tokio::select! {
        () = stop => {}
        () = terms => {}
    }
    elector.resign().await;
    Ok(())
}

async fn lead(
    cluster: &Cluster,
    term: leader::Term,
    metrics: &Arc<metrics::Metrics>,
    namespaces: &[String],
) {
    let nodes: Api<PartialObjectMeta<Node>> = Api::all(cluster.client.clone());
    let nodes = cluster.reflect(nodes, Config::default(), |node| {
        node.metadata.labels.unwrap_or_default()
    });
    metrics.track(&nodes);
    let events = Recorder::new(
        cluster.client.clone(),
        Reporter::from("ringway.dev/operator"),
    );
    let context = Arc::new(Context {
        cluster: cluster.clone(),
        term,
        metrics: metrics.clone(),
        events,
        nodes,
    });
    let scopes = namespaces
        .iter()
        .map(String::as_str)
        .collect::<std::collections::BTreeSet<_>>()
        .into_iter()
        .map(Some);
    let scopes = scopes.chain(namespaces.is_empty().then_some(None));
    futures::future::join_all(scopes.map(|namespace| dispatch(context.clone(), namespace))).await;
}

/// Keeps one task for each Ring in a namespace, or in all, so that no Ring waits for another.
async fn dispatch(context: Arc<Context>, namespace: Option<&str>) {
    let cluster = &context.cluster;
    let mut rings = cluster.reflect(
        cluster.partial_api::<Ring, _, _>(namespace),
        Config::default(),
        Seen::new,
    );
    let ordinals = |set: Workload| set.spec.ordinals();
    let sets: Reflector<Range<u32>> = cluster.reflect(
        cluster.partial_api::<StatefulSet, _, _>(namespace),
        Config::default(),
        ordinals,
    );
    context.metrics.track(&rings);
    context.metrics.track(&sets);

    let mut keepers: BTreeMap<Key, (watch::Sender<Seen>, OwnedTask)> = BTreeMap::new();
    while rings.contents.changed().await.is_ok() {
        let rings = rings.contents.borrow_and_update();
        if rings.health != Health::Current {
            continue;
        }
        let living = |key: &Key| rings.items.get(key).filter(|ring| !ring.deleting);
        keepers.retain(|key, (seen, task)| {
            !task.0.is_finished() && living(key).is_some_and(|ring| ring.uid == seen.borrow().uid)
        });
        for (key, ring) in rings.items.iter().filter(|(_, ring)| !ring.deleting) {
            let (seen, _) = keepers.entry(key.clone()).or_insert_with(|| {
                let (sender, seen) = watch::channel(ring.clone());
                (
                    sender,
                    OwnedTask::spawn(
                        keeper::Keeper::new(context.clone(), key, seen, sets.contents.clone())
                            .run(),
                    ),
                )
            });
            if *seen.borrow() != *ring {
                seen.send_replace(ring.clone());
            }
        }
    }
}
