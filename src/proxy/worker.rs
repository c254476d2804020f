//! A thread that carries requests, and what is its alone.

use super::caller::{self, Door};
use super::{Shared, pool::Pool, snapshot::Snapshot};
use crate::ring::MemberId;
use std::cell::{Cell, OnceCell, RefCell};
use std::{io, rc::Rc, sync::Arc, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, mpsc, watch};
use tokio::task::{LocalSet, spawn_local};
use tokio::{net::TcpStream, time::Instant};

const SWEEP_EVERY: Duration = Duration::from_secs(5);

pub struct Handle(mpsc::UnboundedSender<(std::net::TcpStream, Door, OwnedSemaphorePermit)>);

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
        self.pools[usize::from(member)].get_or_init(|| Rc::new(Pool::new(self.snapshot.peer(member).clone())))
    }

    /// A pool passes to the next view only for the same pod, and while it is up. The others close as they fall idle.
    fn succeed(before: Option<&Self>, snapshot: Arc<Snapshot>) -> Self {
        let pools: Vec<OnceCell<Rc<Pool>>> = snapshot.peers.iter().map(|_| OnceCell::new()).collect();
        for pool in before.iter().flat_map(|before| &before.pools).filter_map(OnceCell::get) {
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
    pub async fn wait_for(&self, deadline: Instant, wanted: impl Fn(&Snapshot) -> bool) -> Option<Rc<View>> {
        let mut snapshots = self.shared.snapshot.subscribe();
        let found = snapshots.wait_for(|snapshot| snapshot.as_deref().is_some_and(&wanted));
        tokio::time::timeout_at(deadline, found).await.ok()?.ok()?;
        self.view()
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
        self.0.get().checked_sub(Self::COST).map(|left| self.0.set(left)).is_some()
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
pub fn spawn(shared: Arc<Shared>) -> io::Result<Handle> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (sender, mut callers) = mpsc::unbounded_channel();
    let work = move || {
        let (mut changes, mut snapshots) = (shared.snapshot.subscribe(), shared.snapshot.subscribe());
        snapshots.mark_changed();
        let budget = RetryBudget(Cell::new(RetryBudget::AT_FIRST));
        let application = shared.application.clone().map(|peer| Rc::new(Pool::new(peer)));
        let worker =
            Rc::new(Worker { application, shared, snapshots: snapshots.into(), view: RefCell::default(), budget });
        let serve = async move {
            let mut sweeps = tokio::time::interval(SWEEP_EVERY);
            loop {
                tokio::select! {
                    caller = callers.recv() => match caller {
                        Some((stream, door, seat)) => drop(spawn_local(caller::serve(worker.clone(), stream, door, seat))),
                        None => return,
                    },
                    // So that pools close even when no request comes.
                    _ = changes.changed() => drop(worker.view()),
                    _ = sweeps.tick() => {
                        worker.view().iter().flat_map(|view| &view.pools).filter_map(OnceCell::get).chain(&worker.application).for_each(|pool| pool.sweep());
                    }
                }
            }
        };
        let tasks = LocalSet::new();
        let _ = tasks.block_on(&runtime, tasks.spawn_local(serve));
    };
    std::thread::Builder::new().name("worker".to_owned()).spawn(work)?;
    Ok(Handle(sender))
}
