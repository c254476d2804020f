//! A thread that serves connections, with its own routers, guard and pools.

use super::connection;
use super::ring_handlers::RingHandlers;
use super::rings::Port;
use super::shared::Shared;
use super::stream::{DownstreamStream, Permits};
use crate::proxy::capacity::StreamList;
use crate::proxy::net::{batch, read_throttle};
use crate::proxy::state::WorkerRing;
use crate::proxy::upstream::Pool;
use std::io;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, LocalOptions};
use tokio::sync::{mpsc, oneshot};

/// More than tokio's 61 makes for fuller batches. A worker with nothing to run polls at once.
const TASKS_BETWEEN_SOCKET_POLLS: u32 = 256;

/// The thread ends when this is dropped.
pub struct WorkerHandle(mpsc::UnboundedSender<Accepted>);

/// A connection on its way from the control thread to a worker.
struct Accepted {
    stream: std::net::TcpStream,
    peer: IpAddr,
    port: Port,
    permits: Permits,
}

impl WorkerHandle {
    pub fn assign(&self, stream: TcpStream, peer: IpAddr, port: Port, permits: Permits) {
        // A tokio socket belongs to the runtime that made it.
        if let Ok(stream) = stream.into_std() {
            let _ = self.0.send(Accepted {
                stream,
                peer,
                port,
                permits,
            });
        }
    }
}

pub async fn spawn(shared: Arc<Shared>, index: usize) -> io::Result<WorkerHandle> {
    let (sender, connections) = mpsc::unbounded_channel();
    let (report_start, started) = oneshot::channel();

    // A local runtime cannot be made on one thread and run on another.
    let run = move || {
        let runtime = Builder::new_current_thread()
            .enable_all()
            .event_interval(TASKS_BETWEEN_SOCKET_POLLS)
            .build_local(LocalOptions::default());
        match runtime {
            Ok(runtime) => {
                let _ = report_start.send(Ok(()));
                runtime.block_on(Worker::new(shared, index).run(connections));
            }
            Err(error) => {
                let _ = report_start.send(Err(error));
            }
        }
    };
    std::thread::Builder::new()
        .name("worker".to_owned())
        .spawn(run)?;

    started.await.map_err(io::Error::other)??;
    Ok(WorkerHandle(sender))
}

struct Worker {
    shared: Arc<Shared>,
    /// In the order of the shared rings.
    rings: Vec<RingHandlers>,
    streams: Arc<StreamList>,
}

impl Worker {
    fn new(shared: Arc<Shared>, index: usize) -> Self {
        let handlers_for = |ring| RingHandlers::new(&shared, ring, index);
        Self {
            rings: shared.rings.iter().map(handlers_for).collect(),
            streams: shared.memory.stream_lists[index].clone(),
            shared,
        }
    }

    async fn run(self, mut connections: mpsc::UnboundedReceiver<Accepted>) {
        batch::start();
        let memory = self.shared.memory.clone();
        read_throttle::set_check(move || memory.check());
        for handlers in &self.rings {
            tokio::task::spawn_local(refresh_on_change(handlers.ring.clone()));
        }
        let mut shortages = self.shared.connector.descriptors.shortages();
        let mut sweeps = tokio::time::interval(Pool::SWEEP_INTERVAL);
        loop {
            tokio::select! {
                accepted = connections.recv() => match accepted {
                    Some(accepted) => self.spawn_connection(accepted),
                    None => return,
                },
                _ = sweeps.tick() => self.for_each_pool(Pool::sweep),
                _ = shortages.changed() => self.for_each_pool(Pool::close_idle),
            }
        }
    }

    fn spawn_connection(&self, accepted: Accepted) {
        let handlers = &self.rings[accepted.port.ring()];
        // The guard's port is open only when there is a guard.
        let Some(handler) = handlers.at(accepted.port, accepted.peer) else {
            return;
        };
        // Even a connection that sends nothing takes memory.
        read_throttle::record_connection();
        let account = self.streams.open_account();
        let context = handlers.stream_context.clone();
        if let Ok(stream) =
            DownstreamStream::new(accepted.stream, accepted.permits, account.clone(), context)
        {
            let stopping = self.shared.stopping.subscribe();
            let serving = connection::serve(stream, handler, self.streams.clone(), stopping);
            account.set_task(tokio::task::spawn_local(serving).abort_handle());
        }
    }

    fn for_each_pool(&self, act: fn(&Pool)) {
        for handlers in &self.rings {
            handlers.for_each_pool(act);
        }
    }
}

/// So that the pools of pods that have left close even if no request comes.
async fn refresh_on_change(ring: Rc<WorkerRing>) {
    let mut changes = ring.current.subscribe();
    while changes.changed().await.is_ok() {
        ring.refresh();
    }
}
