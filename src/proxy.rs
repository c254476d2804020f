//! The sidecar. One control thread follows the ring, accepts connections and serves the admin port.
//! Each worker thread has its own connections and pools, so a request takes no lock that another thread holds.

mod admin;
mod alarms;
mod attempt;
mod batch;
mod caller;
mod choose;
mod driver;
mod fan_out;
mod fence;
mod follow;
mod forward;
mod from_caller;
mod guard;
mod headers;
pub mod key;
mod metrics;
mod partitions;
mod peer;
mod pool;
mod refusal;
mod replay;
mod reply;
mod route;
mod snapshot;
mod to_member;
mod wire;
mod worker;

use crate::cluster::{self, Access, Cluster};
use crate::log_target;
use crate::ring::duration::Duration;
use crate::service::{self, OwnedTask};
use caller::Door;
use futures::future::{join_all, try_join_all};
use snapshot::Snapshot;
use std::sync::atomic::AtomicBool;
use std::{io, net::SocketAddr, path::PathBuf, sync::Arc};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

/// Each sidecar renews its watches this often, which is also how soon it finds one that has gone silent.
const WATCH_SECONDS: u32 = 40;
/// On a large node with no CPU limit, more workers would only mean more pools.
const MAX_DEFAULT_WORKERS: usize = 8;

#[derive(Clone, Debug, clap::Parser)]
#[command(group(clap::ArgGroup::new("source").required(true)))]
pub struct Options {
    /// Follow this Ring through the Kubernetes API
    #[arg(long, value_name = "NAME", group = "source")]
    pub ring: Option<String>,
    /// Follow a ring file, or a folder where both ConfigMaps are mounted
    #[arg(long, value_name = "PATH", group = "source")]
    pub ring_file: Option<PathBuf>,
    /// Where callers connect
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7700")]
    pub listen: SocketAddr,
    /// Where to serve probes, metrics and the status page
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:7701")]
    pub admin_listen: SocketAddr,
    /// This sidecar's zone, for `read: Nearest` [default: that of this pod, or of a member on its node]
    #[arg(long, env = "RINGWAY_ZONE")]
    pub zone: Option<String>,
    /// Guard this member's application, which listens here, against requests from stale sidecars
    #[arg(long, value_name = "ADDRESS")]
    pub guard: Option<SocketAddr>,
    /// Where the guard listens. This is the port that the Ring names
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:7702")]
    pub guard_listen: SocketAddr,
    /// This pod's name [default: $HOSTNAME]
    #[arg(long, env = "RINGWAY_POD", value_name = "NAME")]
    pub pod: Option<String>,
    /// This pod's node
    #[arg(long, env = "RINGWAY_NODE", value_name = "NAME")]
    pub node: Option<String>,
    /// Threads that carry requests [default: the CPU limit, at most 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,
    /// Callers' connections, beyond which new ones get 503
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub max_connections: u32,
    /// How long a caller may take to send a request's headers
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    pub header_timeout: Duration,
    /// How long to wait for a connection to a member
    #[arg(long, value_name = "DURATION", default_value = "500ms")]
    pub connect_timeout: Duration,
    /// How long a stream stays open after its partition has moved
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    pub drain_time: Duration,
    /// How long to let requests finish after SIGTERM
    #[arg(long, value_name = "DURATION", default_value = "20s")]
    pub shutdown_timeout: Duration,
    /// Log each request
    #[arg(long)]
    pub access_log: bool,
    #[command(flatten)]
    pub access: Access,
}

impl Options {
    fn own_name(&self) -> Option<String> {
        self.pod.clone().or_else(|| std::env::var("HOSTNAME").ok())
    }

    fn no_ring(&self) -> String {
        let named = self.ring.as_ref().map(|name| {
            format!("; does the Ring {name} exist in this namespace, and is it Ready?")
        });
        format!("this sidecar has no ring yet{}", named.unwrap_or_default())
    }

    fn guarded(&self) -> Result<Option<Arc<peer::Peer>>, Error> {
        let Some(address) = self.guard else {
            return Ok(None);
        };
        let name = self
            .own_name()
            .ok_or_else(|| Error::Guard("give this member's name with --pod".to_owned()))?;
        let endpoint = crate::ring::Endpoint {
            address: Some(address),
            ..Default::default()
        };
        Ok(Some(Arc::new(
            peer::Peer::new(&name, Some(&endpoint)).map_err(Error::Guard)?,
        )))
    }
}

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

/// What all threads share.
struct Shared {
    options: Options,
    snapshot: watch::Sender<Option<Arc<Snapshot>>>,
    /// The first look for a ring is over, whether it found one or not.
    looked: AtomicBool,
    stopping: watch::Sender<bool>,
    /// Cloned by writes and closes that go on after their caller has been answered, so that shutdown waits for them.
    background: Arc<()>,
    metrics: metrics::Metrics,
    /// What this sidecar guards.
    application: Option<Arc<peer::Peer>>,
    fence: Arc<fence::Fence>,
}

pub struct Proxy {
    shared: Arc<Shared>,
    listeners: Vec<(TcpListener, Door)>,
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    workers: Vec<worker::Handle>,
    _tasks: [OwnedTask; 2],
}

impl Proxy {
    pub async fn start(options: Options) -> Result<Self, Error> {
        let (listener, admin) = (
            service::listen(options.listen)?,
            service::listen(options.admin_listen)?,
        );
        let (address, admin_address) = (listener.local_addr()?, admin.local_addr()?);
        // This honours the container's CPU limit.
        let cpus = std::thread::available_parallelism()
            .map_or(1, usize::from)
            .min(MAX_DEFAULT_WORKERS);
        let count = options.workers.map_or(cpus, usize::from);
        let mut listeners = vec![(listener, Door::Proxy)];
        if options.guard.is_some() {
            listeners.push((service::listen(options.guard_listen)?, Door::Guard));
        }
        let shared = Arc::new(Shared {
            application: options.guarded()?,
            fence: Arc::default(),
            options,
            snapshot: watch::Sender::new(None),
            looked: AtomicBool::new(false),
            stopping: watch::Sender::new(false),
            background: Arc::default(),
            metrics: metrics::Metrics::new(),
        });
        let follower = match (&shared.options.ring_file, shared.options.ring.clone()) {
            (Some(path), _) => OwnedTask::spawn(follow::file(shared.clone(), path.clone())),
            (None, name) => {
                let cluster = Cluster::connect(&shared.options.access, WATCH_SECONDS).await?;
                OwnedTask::spawn(follow::api(
                    shared.clone(),
                    cluster,
                    name.unwrap_or_default(),
                ))
            }
        };
        let workers = try_join_all((0..count).map(|_| worker::spawn(shared.clone()))).await?;
        let shown = shared.clone();
        let admin = OwnedTask::spawn(service::serve_admin(admin, move |request| {
            admin::answer(shown.clone(), request)
        }));
        tracing::info!(target: log_target::PROXY, listen = %address, admin = %admin_address, workers = count, "the proxy is listening");
        Ok(Self {
            shared,
            listeners,
            address,
            admin_address,
            workers,
            _tasks: [follower, admin],
        })
    }

    /// Serves until `stop`, then lets what is in flight finish.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let most = self.shared.options.max_connections;
        let seats = Arc::new(Semaphore::new(most as usize));
        tokio::select! {
            () = stop => {}
            _ = join_all(self.listeners.iter().map(|(listener, door)| self.accept(listener, *door, &seats))) => {}
        }
        drop(self.listeners);
        tracing::info!(target: log_target::PROXY, "stopping");
        self.shared.stopping.send_replace(true);
        let finished = async {
            let _all = seats.acquire_many(most).await;
            while Arc::strong_count(&self.shared.background) > 1 {
                sleep(std::time::Duration::from_millis(10)).await;
            }
        };
        if timeout(self.shared.options.shutdown_timeout.to_std(), finished)
            .await
            .is_err()
        {
            tracing::warn!(target: log_target::PROXY, "closing the connections that are still open");
        }
    }

    async fn accept(&self, listener: &TcpListener, door: Door, seats: &Arc<Semaphore>) {
        let mut failing = false;
        for worker in self.workers.iter().cycle() {
            match listener.accept().await {
                Ok((stream, _)) => {
                    failing = false;
                    match seats.clone().try_acquire_owned() {
                        Ok(seat) => worker.give(stream, door, seat),
                        Err(_) => caller::turn_away(stream, door, &self.shared),
                    }
                }
                // Out of descriptors, most likely. The connection waits in the backlog.
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(target: log_target::PROXY, %error, "cannot accept connections");
                    }
                    sleep(std::time::Duration::from_millis(20)).await;
                }
            }
        }
    }
}
