//! Starts the proxy's parts, and shuts them down gracefully.

use super::listener::{self, Acceptor};
use super::port::Port;
use super::shared::Shared;
use super::worker;
use crate::cluster::{self, Cluster};
use crate::headers::PRE_STOP_PATH;
use crate::log_target;
use crate::proxy::admin::{Admin, Lister};
use crate::proxy::capacity::Descriptors;
use crate::proxy::follow::lease::LeaseRenewer;
use crate::proxy::follow::switch::Switch;
use crate::proxy::follow::{self, RingUpdater};
use crate::proxy::options::Options;
use crate::proxy::state::{Location, Phase};
use crate::proxy::upstream::{Connector, Peer};
use crate::replication::following::SidecarRole;
use crate::ring::Endpoint;
use crate::service::{self, OwnedTask};
use futures::future::{join_all, try_join_all};
use kube::Api;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::time::timeout;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] cluster::Error),
    #[error(transparent)]
    Listen(#[from] service::ListenError),
    #[error("cannot guard: {0}")]
    Guard(String),
    #[error("cannot start: {0}")]
    Start(#[from] io::Error),
}

/// A proxy that is listening. It accepts callers once [`Proxy::serve`] runs.
pub struct Proxy {
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    shared: Arc<Shared>,
    listeners: Vec<(Port, TcpListener)>,
    acceptor: Acceptor,
    _followers: Vec<OwnedTask>,
    _admin: OwnedTask,
    _memory_monitor: OwnedTask,
}

impl Proxy {
    pub async fn start(options: Options) -> Result<Self, Error> {
        let listener = listener::listen(options.listen)?;
        let admin_listener = service::listen(options.admin_listen)?;
        let address = listener.local_addr()?;
        let admin_address = admin_listener.local_addr()?;
        let mut listeners = vec![(Port::Proxy, listener)];
        if options.guard.is_some() {
            listeners.push((Port::Guard, listener::listen(options.guard_listen)?));
        }

        let connector = Connector {
            timeout: options.connect_timeout.to_std(),
            descriptors: Arc::new(Descriptors::for_process(options.worker_count())),
        };
        let application = guarded_application(&options, &connector)?;
        let shared = Arc::new(Shared::new(options, connector, application));
        let memory_monitor = OwnedTask::spawn(shared.memory.clone().run());
        let followers = spawn_followers(&shared).await?;

        let spawn_worker = |index| worker::spawn(shared.clone(), index);
        let workers = try_join_all((0..shared.worker_count).map(spawn_worker)).await?;
        let acceptor = Acceptor::new(workers, shared.clone());
        let admin = spawn_admin(&shared, admin_listener);

        tracing::info!(
            target: log_target::PROXY,
            listen = %address,
            admin = %admin_address,
            workers = shared.worker_count,
            "the proxy is listening"
        );
        Ok(Self {
            address,
            admin_address,
            shared,
            listeners,
            acceptor,
            _followers: followers,
            _admin: admin,
            _memory_monitor: memory_monitor,
        })
    }

    /// Serves until `stop`, and then lets what is in flight finish.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let accept_loops = self
            .listeners
            .iter()
            .map(|(port, listener)| self.acceptor.run(listener, *port));
        tokio::select! {
            () = stop => {}
            _ = join_all(accept_loops) => {}
        }

        drop(self.listeners);
        tracing::info!(target: log_target::PROXY, "stopping");
        self.shared.stopping.send_replace(true);
        self.shared.background.begin_stopping();

        let drained = async {
            self.acceptor.all_connections_closed().await;
            self.shared.background.all_finished().await;
        };
        let shutdown_timeout = self.shared.options.shutdown_timeout.to_std();
        if timeout(shutdown_timeout, drained).await.is_err() {
            tracing::warn!(
                target: log_target::PROXY,
                "closing the connections that are still open"
            );
        }
    }
}

fn guarded_application(options: &Options, connector: &Connector) -> Result<Option<Peer>, Error> {
    let Some(address) = options.guard else {
        return Ok(None);
    };
    let Some(name) = options.pod_name() else {
        return Err(Error::Guard(
            "give this member's name with --pod".to_owned(),
        ));
    };
    let endpoint = Endpoint {
        address: Some(address),
        ..Endpoint::default()
    };
    let peer = Peer::new(&name, Some(&endpoint), connector.clone());
    peer.map(Some).map_err(Error::Guard)
}

async fn spawn_followers(shared: &Shared) -> Result<Vec<OwnedTask>, Error> {
    let options = &shared.options;
    let updater = RingUpdater {
        current: shared.ring.clone(),
        metrics: shared.metrics.clone(),
        location: Location {
            zone: options.zone.clone(),
            pod: options.pod_name(),
            node: options.node.clone(),
        },
        connector: shared.connector.clone(),
        workers: shared.worker_count,
        role: match shared.application {
            Some(_) => SidecarRole::Guard,
            None => SidecarRole::Caller,
        },
        refused_layout: None,
        owners: None,
    };
    let switch = Switch {
        ring: shared.ring.clone(),
        fence: shared.fence.clone(),
        drain_time: options.drain_time(),
    };
    if let Some(path) = &options.ring_file {
        let following = follow::file::follow(updater, path.clone());
        let shortfall = "this sidecar can pass no request; give it --ring instead of --ring-file";
        return Ok(vec![
            OwnedTask::spawn(following),
            OwnedTask::spawn(switch.run_without_lease(Some(shortfall))),
        ]);
    }

    // clap requires `--ring` when there is no `--ring-file`.
    let ring_name = options.ring.clone().unwrap_or_default();
    let cluster = Cluster::connect(&options.access, follow::api::WATCH_SECONDS).await?;
    let leasing = if shared.lease.phase() == Phase::Unobtainable {
        let shortfall = "this guard owns nothing; give it --pod-uid";
        OwnedTask::spawn(switch.run_without_lease(options.guard.map(|_| shortfall)))
    } else {
        let renewer = LeaseRenewer {
            api: Api::default_namespaced(cluster.client.clone()),
            ring_name: ring_name.clone(),
            ring: shared.ring.clone(),
            lease: shared.lease.clone(),
            switch,
            metrics: shared.metrics.clone(),
            drain_time: options.drain_time(),
        };
        OwnedTask::spawn(renewer.run())
    };
    let following = OwnedTask::spawn(follow::api::follow(updater, cluster, ring_name));
    Ok(vec![following, leasing])
}

fn spawn_admin(shared: &Shared, listener: TcpListener) -> OwnedTask {
    let admin = Arc::new(Admin {
        ring: shared.ring.clone(),
        metrics: shared.metrics.clone(),
        fence: shared.fence.clone(),
        lease: shared.lease.clone(),
        drain_time: shared.options.drain_time(),
        pod_name: shared.options.pod_name(),
        guarded_member: shared.application.as_ref().map(|peer| peer.name.clone()),
        lister: Lister::default(),
        load_reader: Arc::default(),
    });
    // The kubelet stops a container at once if its hook fails.
    let server = service::serve_admin(listener, Some(PRE_STOP_PATH), move |request| {
        admin.clone().handle(request.uri().clone())
    });
    OwnedTask::spawn(server)
}
