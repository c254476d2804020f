//! A thread that serves connections, with its own router, guard and pools.

use super::connection;
use super::handler::Handler;
use super::port::Port;
use super::shared::Shared;
use super::stream::{DownstreamStream, Permits, StreamContext};
use crate::proxy::capacity::StreamList;
use crate::proxy::forward::ForwardContext;
use crate::proxy::guard::Guard;
use crate::proxy::net::{batch, read_throttle};
use crate::proxy::route::{AccessLog, Router};
use crate::proxy::state::WorkerRing;
use crate::proxy::upstream::Pool;
use std::io;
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
    port: Port,
    permits: Permits,
}

impl WorkerHandle {
    pub fn assign(&self, stream: TcpStream, port: Port, permits: Permits) {
        // A tokio socket belongs to the runtime that made it.
        if let Ok(stream) = stream.into_std() {
            let _ = self.0.send(Accepted {
                stream,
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
    ring: Rc<WorkerRing>,
    router: Rc<Router>,
    guard: Option<Rc<Guard>>,
    stream_context: Arc<StreamContext>,
    streams: Arc<StreamList>,
}

impl Worker {
    fn new(shared: Arc<Shared>, index: usize) -> Self {
        let streams = shared.memory.stream_lists[index].clone();
        let options = &shared.options;
        let ring = Rc::new(WorkerRing::new(shared.ring.clone()));
        let context = Rc::new(ForwardContext::new(
            shared.metrics.clone(),
            shared.memory.clone(),
            shared.ring.clone(),
            options.drain_time(),
        ));

        let router = Rc::new(Router {
            worker: index,
            ring: ring.clone(),
            ring_name: options.ring.clone(),
            context: context.clone(),
            background: shared.background.clone(),
            access_log: if options.access_log {
                AccessLog::On
            } else {
                AccessLog::Off
            },
        });
        let guard = shared.application.clone().map(|application| {
            Rc::new(Guard {
                ring: ring.clone(),
                fence: shared.fence.clone(),
                lease: shared.lease.clone(),
                newcomer_health: shared.newcomer_health.clone(),
                application: Rc::new(Pool::new(application)),
                context,
            })
        });
        let stream_context = Arc::new(StreamContext {
            header_timeout: options.header_timeout,
            metrics: shared.metrics.clone(),
            background: shared.background.clone(),
        });
        Self {
            shared,
            ring,
            router,
            guard,
            stream_context,
            streams,
        }
    }

    async fn run(self, mut connections: mpsc::UnboundedReceiver<Accepted>) {
        batch::start();
        let memory = self.shared.memory.clone();
        read_throttle::set_check(move || memory.check());
        let mut shortages = self.shared.connector.descriptors.shortages();
        let mut ring_changes = self.shared.ring.subscribe();
        let mut sweeps = tokio::time::interval(Pool::SWEEP_INTERVAL);
        loop {
            tokio::select! {
                accepted = connections.recv() => match accepted {
                    Some(accepted) => self.spawn_connection(accepted),
                    None => return,
                },
                // So that the pools of pods that have left close even if no request comes.
                _ = ring_changes.changed() => self.ring.refresh(),
                _ = sweeps.tick() => self.for_each_pool(Pool::sweep),
                _ = shortages.changed() => self.for_each_pool(Pool::close_idle),
            }
        }
    }

    fn spawn_connection(&self, accepted: Accepted) {
        let handler = match (accepted.port, &self.guard) {
            (Port::Proxy, _) => Handler::Router(self.router.clone()),
            (Port::Guard, Some(guard)) => Handler::Guard(guard.clone()),
            // The guard's port is open only when there is a guard.
            (Port::Guard, None) => return,
        };
        // Even a connection that sends nothing takes memory.
        read_throttle::record_connection();
        let account = self.streams.open_account();
        let context = self.stream_context.clone();
        if let Ok(stream) =
            DownstreamStream::new(accepted.stream, accepted.permits, account.clone(), context)
        {
            let stopping = self.shared.stopping.subscribe();
            let serving = connection::serve(stream, handler, self.streams.clone(), stopping);
            account.set_task(tokio::task::spawn_local(serving).abort_handle());
        }
    }

    fn for_each_pool(&self, act: fn(&Pool)) {
        self.ring.for_each_pool(act);
        if let Some(guard) = &self.guard {
            act(&guard.application);
        }
    }
}
