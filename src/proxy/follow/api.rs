//! Follows a Ring's ConfigMaps through the API server.

use super::updater::RingUpdater;
use crate::cluster::provenance::{self, Provenance};
use crate::cluster::reflector::{Health, Reflector, Scope};
use crate::cluster::{Cluster, config_maps};
use crate::replication::assembly::RingAssembler;
use crate::service::Backoff;
use futures::future::OptionFuture;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// How often a sidecar renews its watches, which is also how soon it finds one that is silent.
pub const WATCH_SECONDS: u32 = 40;
/// The application waits for the initial sync, so an API server that is down holds it up this long.
const INITIAL_SYNC_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn follow(updater: RingUpdater, cluster: Cluster, ring_name: String) {
    let current = updater.current.clone();
    let initial_sync_timeout = async {
        sleep(INITIAL_SYNC_TIMEOUT).await;
        current.finish_initial_sync();
    };
    let follower = Follower::new(updater, &cluster, ring_name);
    tokio::join!(follower.run(), initial_sync_timeout);
}

struct Follower {
    updater: RingUpdater,
    cluster: Cluster,
    api: Api<ConfigMap>,
    ring_name: String,
    layout_watch: ConfigMapWatch,
    endpoints_watch: ConfigMapWatch,
    /// Only while the ring in use has `exclusive`.
    owners_watch: Option<ConfigMapWatch>,
    assembler: RingAssembler,
    backoff: Backoff,
}

impl Follower {
    fn new(updater: RingUpdater, cluster: &Cluster, ring_name: String) -> Self {
        let api = Api::default_namespaced(cluster.client.clone());
        let layout_name = config_maps::layout_name(&ring_name);
        let endpoints_name = config_maps::endpoints_name(&ring_name);
        Self {
            updater,
            layout_watch: ConfigMapWatch::start(cluster, &api, &layout_name),
            endpoints_watch: ConfigMapWatch::start(cluster, &api, &endpoints_name),
            owners_watch: None,
            cluster: cluster.clone(),
            api,
            ring_name,
            assembler: RingAssembler::default(),
            backoff: Backoff::default(),
        }
    }

    async fn run(mut self) {
        loop {
            let layout = self.layout_watch.observe();
            let endpoints = self.endpoints_watch.observe();
            if let Some(config_map) = endpoints.unread {
                self.read_endpoints(config_map);
            }
            let mut retry_after = None;
            if let Some(config_map) = layout.unread {
                retry_after = self.read_layout(config_map).await;
            }
            let owners_behind_since = self.follow_owners();

            let watches = [
                layout.behind_since,
                endpoints.behind_since,
                owners_behind_since,
            ];
            let behind_since = watches.into_iter().flatten().min();
            self.updater.metrics.set_watch_behind_since(behind_since);
            if layout.has_answer && endpoints.has_answer {
                self.updater.current.finish_initial_sync();
            }

            let owners = self.owners_watch.as_mut().map(ConfigMapWatch::changed);
            tokio::select! {
                Some(()) = OptionFuture::from(owners) => {}
                () = self.layout_watch.changed() => {}
                () = self.endpoints_watch.changed() => {}
                () = sleep(retry_after.unwrap_or_default()), if retry_after.is_some() => {}
            }
        }
    }

    fn read_endpoints(&mut self, config_map: Arc<ConfigMap>) {
        match config_maps::read_endpoints(&self.ring_name, &config_map) {
            Ok(endpoints) => self.assembler.endpoints = Some(Arc::new(endpoints)),
            Err(error) => self.updater.refuse(error),
        }
        self.endpoints_watch.last_read = Some(config_map);
        self.adopt_halves();
    }

    /// Returns how soon to read it again, if that might help.
    async fn read_layout(&mut self, config_map: Arc<ConfigMap>) -> Option<Duration> {
        let mut retry_after = None;
        match config_maps::read_layout(&self.api, &self.ring_name, &config_map).await {
            Ok(layout) => {
                let provenance = Provenance::of(&config_map.metadata, layout.version, None);
                self.updater.current.note_provenance(&layout, provenance);
                self.assembler.layout = Some(Arc::new(layout));
            }
            Err(error) => {
                self.updater.refuse(error);
                // A part may be put back, or become readable, with no change to this ConfigMap.
                if config_maps::parts(&config_map).is_some() {
                    retry_after = Some(self.backoff.next_wait());
                }
            }
        }
        self.layout_watch.last_read = retry_after.is_none().then_some(config_map);
        self.adopt_halves();
        retry_after
    }

    /// Starts, reads or ends the watch of the owners. Returns since when it has been behind.
    fn follow_owners(&mut self) -> Option<Instant> {
        let snapshot = self.updater.current.get();
        if !snapshot.is_some_and(|snapshot| snapshot.is_exclusive()) {
            self.owners_watch = None;
            self.updater.owners = None;
            return None;
        }
        let name = config_maps::owners_name(&self.ring_name);
        let start = || ConfigMapWatch::start(&self.cluster, &self.api, &name);
        let watch = self.owners_watch.get_or_insert_with(start);
        let observation = watch.observe();

        // Unlike a table, the last good record is of no use: guards stop serving by it.
        if let Some(config_map) = observation.unread {
            let read = config_maps::valid_owners(&self.ring_name, &config_map);
            let owners = read.inspect_err(|error| self.updater.refuse(error));
            self.updater.adopt_owners(owners.unwrap_or_default());
            watch.last_read = Some(config_map);
        } else if observation.is_absent && watch.last_read.take().is_some() {
            self.updater.adopt_owners(None);
        }
        observation.behind_since
    }

    fn adopt_halves(&mut self) {
        let snapshot = self.updater.current.get();
        let in_use = snapshot.as_ref().map(|snapshot| &snapshot.ring);
        if let Some(ring) = self.assembler.combine(in_use) {
            self.updater.adopt(ring);
        }
    }
}

/// RBAC grants the ConfigMaps by name, so each needs a watch of its own.
struct ConfigMapWatch {
    reflector: Reflector<Arc<ConfigMap>>,
    last_read: Option<Arc<ConfigMap>>,
}

struct Observation {
    /// The ConfigMap, if it exists and differs from the one that was read last.
    unread: Option<Arc<ConfigMap>>,
    is_absent: bool,
    /// The API server has answered, even if only to refuse.
    has_answer: bool,
    behind_since: Option<Instant>,
}

impl ConfigMapWatch {
    fn start(cluster: &Cluster, api: &Api<ConfigMap>, name: &str) -> Self {
        let scope = Scope::Named(name.to_owned());
        let with_less_metadata = |config_map: ConfigMap| {
            Arc::new(ConfigMap {
                metadata: provenance::evidence(config_map.metadata),
                ..config_map
            })
        };
        Self {
            reflector: cluster.reflect(api.clone(), scope, with_less_metadata),
            last_read: None,
        }
    }

    fn observe(&mut self) -> Observation {
        let contents = self.reflector.contents.borrow_and_update();
        let latest = contents.items.values().next();
        let is_unread = latest != self.last_read.as_ref();
        Observation {
            unread: if is_unread { latest.cloned() } else { None },
            is_absent: latest.is_none(),
            has_answer: contents.health != Health::Behind,
            behind_since: contents.outage.as_ref().map(|outage| outage.since),
        }
    }

    async fn changed(&mut self) {
        let _ = self.reflector.contents.changed().await;
    }
}
