//! The ring as one worker thread sees it: a snapshot, and that worker's pool for each member.

use super::current_ring::CurrentRing;
use super::snapshot::Snapshot;
use crate::proxy::upstream::Pool;
use crate::ring::MemberId;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

pub struct WorkerSnapshot {
    pub snapshot: Arc<Snapshot>,
    /// By member id. Each is made at its first use.
    pools: Vec<OnceCell<Rc<Pool>>>,
}

impl WorkerSnapshot {
    /// Takes over the pools of `previous` whose pods are still up, and closes the others.
    fn new(snapshot: Arc<Snapshot>, previous: Option<&Self>) -> Self {
        let mut pools = vec![OnceCell::new(); snapshot.layout().members.len()];
        for pool in previous.into_iter().flat_map(Self::pools_in_use) {
            match snapshot.member_id(&pool.peer.name) {
                Some(member)
                    if snapshot.is_up(member) && Arc::ptr_eq(snapshot.peer(member), &pool.peer) =>
                {
                    pools[usize::from(member)] = OnceCell::from(pool.clone());
                }
                _ => pool.close(),
            }
        }
        Self { snapshot, pools }
    }

    pub fn pool(&self, member: MemberId) -> &Rc<Pool> {
        let new_pool = || Rc::new(Pool::new(self.snapshot.peer(member).clone()));
        self.pools[usize::from(member)].get_or_init(new_pool)
    }

    fn pools_in_use(&self) -> impl Iterator<Item = &Rc<Pool>> {
        self.pools.iter().filter_map(OnceCell::get)
    }
}

/// Keeps one worker's view in step with the current ring.
pub struct WorkerRing {
    pub current: Arc<CurrentRing>,
    snapshots: RefCell<watch::Receiver<Option<Arc<Snapshot>>>>,
    view: RefCell<Option<Rc<WorkerSnapshot>>>,
}

impl WorkerRing {
    pub fn new(current: Arc<CurrentRing>) -> Self {
        let mut snapshots = current.subscribe();
        snapshots.mark_changed();
        Self {
            current,
            snapshots: RefCell::new(snapshots),
            view: RefCell::new(None),
        }
    }

    /// The newest ring, or `None` before the first.
    pub fn view(&self) -> Option<Rc<WorkerSnapshot>> {
        self.refresh();
        self.view.borrow().clone()
    }

    /// Costs one atomic load, unless the ring has changed.
    pub fn refresh(&self) {
        let mut snapshots = self.snapshots.borrow_mut();
        if !snapshots.has_changed().unwrap_or(false) {
            return;
        }
        let snapshot = snapshots.borrow_and_update().clone();
        let mut view = self.view.borrow_mut();
        *view = snapshot.map(|snapshot| Rc::new(WorkerSnapshot::new(snapshot, view.as_deref())));
    }

    /// Waits for a ring that meets `condition`, and returns the newest, which may be a later one.
    pub async fn wait_until(
        &self,
        deadline: Instant,
        condition: impl Fn(&Snapshot) -> bool,
    ) -> Option<Rc<WorkerSnapshot>> {
        timeout_at(deadline, self.wait_for(condition)).await.ok()?
    }

    /// The same, with no deadline.
    pub async fn wait_for(
        &self,
        condition: impl Fn(&Snapshot) -> bool,
    ) -> Option<Rc<WorkerSnapshot>> {
        self.current.wait_until(condition).await;
        self.view()
    }

    pub fn for_each_pool(&self, act: fn(&Pool)) {
        let Some(view) = self.view() else { return };
        for pool in view.pools_in_use() {
            act(pool);
        }
    }
}
