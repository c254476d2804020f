//! Holds a request until the guard's ring and fence let it in, or refuses it.

use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::state::{
    DRAIN_POLL_INTERVAL, DrainTime, Fence, FenceEntry, Snapshot, WorkerRing, WorkerSnapshot,
};
use crate::replication::admission::{self, Refusal, Request, Verdict};
use http::HeaderValue;
use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// How long a request from a newer ring is held, for that ring to come here too.
pub const RING_WAIT: Duration = Duration::from_secs(3);

/// One request's way in.
pub struct Gate<'a> {
    pub ring: &'a WorkerRing,
    pub fence: &'a Arc<Fence>,
    pub member: &'a str,
    pub drain_time: DrainTime,
    /// The request's `Ringway-Ring`.
    pub ring_id: Option<HeaderValue>,
    pub arrived_at: Instant,
}

#[derive(Debug)]
pub enum Error {
    /// The ring that the request needs has not come here.
    RingMissing,
    Refused(Refusal),
    /// The writes from before the partition's last change outlasted this one's timeout.
    EarlierWritesOpen,
}

impl Gate<'_> {
    /// The current ring, if it has the request's id.
    pub fn current_ring(&self) -> Result<Rc<WorkerSnapshot>, Error> {
        let view = self.ring.view();
        view.filter(|view| self.has_id(&view.snapshot))
            .ok_or(Error::RingMissing)
    }

    /// The current ring, once it has the request's id and meets `condition`.
    pub async fn ring_where(
        &self,
        condition: impl Fn(&Snapshot) -> bool,
    ) -> Result<Rc<WorkerSnapshot>, Error> {
        let is_wanted = |snapshot: &Snapshot| self.has_id(snapshot) && condition(snapshot);
        if let Some(view) = self.ring.view()
            && is_wanted(&view.snapshot)
        {
            return Ok(view);
        }

        let deadline = self.arrived_at + RING_WAIT;
        let view = Box::pin(self.ring.wait_until(deadline, is_wanted)).await;
        view.filter(|view| is_wanted(&view.snapshot))
            .ok_or(Error::RingMissing)
    }

    /// Enters the fence, and only then checks the request against the ring, which it reads anew.
    /// In that order, a change of the ring either refuses the request or waits for it.
    pub async fn admit(&self, request: Request) -> Result<(FenceEntry, Rc<WorkerSnapshot>), Error> {
        let entry = self.fence.enter(request);
        let view = self
            .ring_where(|snapshot| admission::knows_enough(snapshot.layout(), &request))
            .await?;
        self.check(&request, &view.snapshot)?;
        Ok((entry, view))
    }

    /// Waits for the writes that must end before an admitted request starts.
    pub async fn wait_for_earlier_writes(
        &self,
        request: &Request,
        mut view: Rc<WorkerSnapshot>,
    ) -> Result<(), Error> {
        loop {
            let snapshot = &view.snapshot;
            let drain_time = self.drain_time.under(snapshot);
            if self
                .fence
                .try_drain_before(request, snapshot.layout(), drain_time)
            {
                return Ok(());
            }
            if self.arrived_at.elapsed() >= snapshot.routing().timeout.to_std() {
                return Err(Error::EarlierWritesOpen);
            }

            Box::pin(sleep(DRAIN_POLL_INTERVAL)).await;
            // After a further change, this write would hold up the later ones for nothing.
            view = self.current_ring()?;
            self.check(request, &view.snapshot)?;
        }
    }

    fn check(&self, request: &Request, snapshot: &Snapshot) -> Result<(), Error> {
        match admission::judge(&snapshot.ring, self.member, request) {
            Verdict::Admit => Ok(()),
            Verdict::WaitForRing => Err(Error::RingMissing),
            Verdict::Refuse(refusal) => Err(Error::Refused(refusal)),
        }
    }

    fn has_id(&self, snapshot: &Snapshot) -> bool {
        self.ring_id.as_ref() == Some(&snapshot.id_header)
    }
}

impl From<Error> for ProxyError {
    fn from(error: Error) -> Self {
        match error {
            Error::RingMissing => Self::new(
                Cause::RingMissing,
                "the request is for another ring, or for a version that has not come here",
            ),
            // A sidecar would retry a 421, and would not show its text to the caller.
            Error::Refused(refusal @ Refusal::NoStamp) => {
                Self::new(Cause::BadRequest, refusal.to_string())
            }
            Error::Refused(refusal) => not_mine(refusal.to_string()),
            Error::EarlierWritesOpen => Self::new(
                Cause::Timeout,
                "writes from before the partition's last change are still open",
            ),
        }
    }
}

pub fn not_mine(detail: impl Into<Cow<'static, str>>) -> ProxyError {
    ProxyError::new(Cause::NotMine, detail)
}
