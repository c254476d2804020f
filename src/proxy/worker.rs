//! A thread that carries requests, and what is its alone.

use super::caller::{self, Door};
use super::{Shared, alarms::Alarms, batch, pool::Pool, snapshot::Snapshot};
use crate::ring::MemberId;
use std::cell::{Cell, OnceCell, RefCell};
use std::{io, rc::Rc, sync::Arc, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};
use tokio::{net::TcpStream, task::spawn_local, time::Instant};

const SWEEP_EVERY: Duration = Duration::from_secs(5);
/// More than tokio's 61 makes for fuller batches. A worker with nothing to run looks at its sockets at once.
const TASKS_BETWEEN_POLLS: u32 = 256;

type Arrival = (std::net::TcpStream, Door, OwnedSemaphorePermit);

pub struct Handle(mpsc::UnboundedSender<Arrival>);

impl Handle {
    pub fn give(&self, stream: TcpStream, door: Door, seat: OwnedSemaphorePermit) {
        if let Ok(stream) = stream.into_std() {
            let _ = self.0.send((stream, door, seat));
        }
    }
}

pub struct Worker {
    pub shared: Arc<Shared>,
    snapshots: RefCell<watch::Receiver<Option<Arc<Snapshot>>>>,
    view: RefCell<Option<Rc<View>>>,
    pub budget: RetryBudget,
    pub alarms: Alarms,
    /// The connections to what this sidecar guards.
    pub application: Option<Rc<Pool>>,
}

/// A snapshot, with this worker's pools for it.
pub struct View {
    pub snapshot: Arc<Snapshot>,
    pools: Vec<OnceCell<Rc<Pool>>>,
}

impl View {
    pub fn pool(&self, member: MemberId) -> &Rc<Pool> {
        self.pools[usize::from(member)]
            .get_or_init(|| Rc::new(Pool::new(self.snapshot.peer(member).clone())))
    }

    /// A pool passes to the next view only for the same pod, and while it is up. The others close as they fall idle.
    fn succeed(before: Option<&Self>, snapshot: Arc<Snapshot>) -> Self {
        let pools: Vec<OnceCell<Rc<Pool>>> =
            snapshot.peers.iter().map(|_| OnceCell::new()).collect();
        for pool in before
            .iter()
            .flat_map(|before| &before.pools)
            .filter_map(OnceCell::get)
        {
            let at = snapshot.ring.layout.position(&pool.peer.name);
            match at.filter(|&at| Arc::ptr_eq(&snapshot.peers[at], &pool.peer) && snapshot.up[at]) {
                Some(at) => drop(pools[at].set(pool.clone())),
                None => pool.retire(),
            }
        }
        Self { snapshot, pools }
    }
}

impl Worker {
    /// The newest ring. One load of an atomic, unless it has changed.
    pub fn view(&self) -> Option<Rc<View>> {
        let mut snapshots = self.snapshots.borrow_mut();
        let mut view = self.view.borrow_mut();
        if snapshots.has_changed().unwrap_or(false) {
            let snapshot = snapshots.borrow_and_update().clone();
            *view = snapshot.map(|snapshot| Rc::new(View::succeed(view.as_deref(), snapshot)));
        }
        view.clone()
    }

    /// Waits until `deadline` for a snapshot that satisfies `wanted`.
    pub async fn wait_for(
        &self,
        deadline: Instant,
        wanted: impl Fn(&Snapshot) -> bool,
    ) -> Option<Rc<View>> {
        let mut snapshots = self.shared.snapshot.subscribe();
        let found = snapshots.wait_for(|snapshot| snapshot.as_deref().is_some_and(&wanted));
        tokio::time::timeout_at(deadline, found).await.ok()?.ok()?;
        self.view()
    }

    fn sweep(&self) {
        let view = self.view();
        let pools = view
            .iter()
            .flat_map(|view| &view.pools)
            .filter_map(OnceCell::get);
        pools.chain(&self.application).for_each(|pool| pool.sweep());
    }

    pub fn connect_timeout(&self) -> Duration {
        self.shared.options.connect_timeout.to_std()
    }
}

/// Retries of requests that a member may have worked on: one for each five requests, and a reserve for bursts.
pub struct RetryBudget(Cell<u32>);

impl RetryBudget {
    const COST: u32 = 5;
    const AT_FIRST: u32 = 100 * Self::COST;
    const AT_MOST: u32 = 500 * Self::COST;

    pub fn earn(&self) {
        self.0.set((self.0.get() + 1).min(Self::AT_MOST));
    }

    pub fn spend(&self) -> bool {
        self.0
            .get()
            .checked_sub(Self::COST)
            .map(|left| self.0.set(left))
            .is_some()
    }
}

#[derive(Clone, Copy)]
pub struct LocalExecutor;

impl<F: Future + 'static> hyper::rt::Executor<F> for LocalExecutor {
    fn execute(&self, work: F) {
        spawn_local(work);
    }
}

/// The thread ends when the handle is dropped.
pub async fn spawn(shared: Arc<Shared>) -> io::Result<Handle> {
    let ((sender, callers), (report, started)) = (mpsc::unbounded_channel(), oneshot::channel());
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().event_interval(TASKS_BETWEEN_POLLS);
    // A local runtime cannot be made on one thread and run on another.
    let run = move || match builder.build_local(Default::default()) {
        Ok(runtime) => {
            let _ = report.send(Ok(Handle(sender)));
            runtime.block_on(work(shared, callers));
        }
        Err(error) => drop(report.send(Err(error))),
    };
    std::thread::Builder::new()
        .name("worker".to_owned())
        .spawn(run)?;
    started.await.map_err(io::Error::other)?
}

async fn work(shared: Arc<Shared>, mut callers: mpsc::UnboundedReceiver<Arrival>) {
    let (mut changes, mut snapshots) = (shared.snapshot.subscribe(), shared.snapshot.subscribe());
    snapshots.mark_changed();
    let worker = Rc::new(Worker {
        application: shared
            .application
            .clone()
            .map(|peer| Rc::new(Pool::new(peer))),
        shared,
        snapshots: snapshots.into(),
        view: RefCell::default(),
        budget: RetryBudget(Cell::new(RetryBudget::AT_FIRST)),
        alarms: Alarms::default(),
    });
    batch::start();
    let mut sweeps = tokio::time::interval(SWEEP_EVERY);
    loop {
        tokio::select! {
            caller = callers.recv() => match caller {
                Some((stream, door, seat)) => drop(spawn_local(caller::serve(worker.clone(), stream, door, seat))),
                None => return,
            },
            // So that pools close even when no request comes.
            _ = changes.changed() => drop(worker.view()),
            _ = sweeps.tick() => worker.sweep(),
        }
    }
}
