//! Starts the proxy's parts, and shuts them down gracefully.

use super::listener::{self, Acceptor};
use super::rings::{self, Port, RingConfig};
use super::shared::{Shared, SharedRing};
use super::{followers, worker};
use crate::cluster;
use crate::headers::PRE_STOP_PATH;
use crate::log_target;
use crate::proxy::admin::{Admin, Lister, ReadyWhen, RingAdmin};
use crate::proxy::capacity::Descriptors;
use crate::proxy::options::Options;
use crate::proxy::upstream::{Connector, Peer};
use crate::ring::Endpoint;
use crate::service::{self, OwnedTask};
use futures::future::{join_all, try_join_all};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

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
        let rings = rings::from_options(&options);
        let listeners = listen(&options, &rings)?;
        let admin_listener = service::listen(options.admin_listen)?;
        let address = listeners[0].1.local_addr()?;
        let admin_address = admin_listener.local_addr()?;

        let connector = Connector {
            timeout: options.connect_timeout.to_std(),
            descriptors: Arc::new(Descriptors::for_process(
                options.worker_count(),
                rings.len(),
            )),
        };
        let application = guarded_application(&options, &connector)?;
        let shared = Arc::new(Shared::new(options, rings, connector, application));
        let memory_monitor = OwnedTask::spawn(shared.memory.clone().run());
        let mut followers = Vec::new();
        for ring in &shared.rings {
            followers.extend(followers::spawn(&shared, ring).await?);
        }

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
        let stop_after_delay = async {
            stop.await;
            self.shared.is_terminating.store(true, Relaxed);
            if let Some(delay) = self.shared.options.shutdown_delay {
                tracing::info!(target: log_target::PROXY, "serving for another {delay}");
                sleep(delay.to_std()).await;
            }
        };
        tokio::select! {
            () = stop_after_delay => {}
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

/// There is at least one, and callers' come first.
fn listen(options: &Options, rings: &[RingConfig]) -> Result<Vec<(Port, TcpListener)>, Error> {
    let mut listeners = Vec::new();
    for (ring, config) in rings.iter().enumerate() {
        if let Some(address) = config.listen {
            listeners.push((Port::Proxy { ring }, listener::listen(address)?));
        }
    }
    if options.guard.is_some() {
        listeners.push((Port::Guard, listener::listen(options.guard_listen)?));
    }
    Ok(listeners)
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
    let peer = Peer::new(&name, Some(&endpoint), connector.clone()).map_err(Error::Guard)?;
    Ok(Some(peer.with_fallbacks(options.guard_fallbacks())))
}

fn spawn_admin(shared: &Shared, listener: TcpListener) -> OwnedTask {
    let ring_admin = |ring: &SharedRing| RingAdmin {
        name: ring.source.full_name(),
        ring: ring.current.clone(),
        metrics: ring.metrics.clone(),
        fence: ring.fence.clone(),
        lease: ring.lease.clone(),
        drain_time: shared.options.drain_time(),
        pod_name: followers::pod_name(shared, ring),
        guarded_member: ring.application.as_ref().map(|peer| peer.name.clone()),
        lister: Lister::default(),
        load_reader: Arc::default(),
    };
    let admin = Arc::new(Admin {
        rings: shared.rings.iter().map(ring_admin).collect(),
        metrics: shared.metric_families.clone(),
        ready_when: if shared.options.gateway {
            ReadyWhen::HasRing
        } else {
            ReadyWhen::HasLooked
        },
    });
    // The kubelet stops a container at once if its hook fails.
    let server = service::serve_admin(listener, Some(PRE_STOP_PATH), move |request| {
        admin.clone().handle(request.uri().clone())
    });
    OwnedTask::spawn(server)
}
