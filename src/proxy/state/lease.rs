//! A guard's lease under `exclusive`, which all threads share, and the permits that it gives.

use super::snapshot::Snapshot;
use crate::ownership::holder::{Holder, RecordRead, Refusal};
use crate::ownership::messages::{LeaseState, Report, Term};
use crate::ring::Millis;
use crate::service::{duration, time_since_boot};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::sleep;

pub struct Lease {
    holder: watch::Sender<Holder>,
    phase: watch::Sender<Phase>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// This sidecar lacks what it takes to hold a lease, and will for as long as it runs.
    Unobtainable,
    Off,
    /// Requests that were let in without a lease may still be open.
    Switching,
    On,
}

/// Lets one request through. Hold it for as long as anything of the request can still pass.
pub struct Permit {
    lease: Arc<Lease>,
    term: Term,
}

impl Lease {
    /// `instance` is the digest of the pod's UID, if this sidecar can hold a lease.
    pub fn new(instance: Option<String>) -> Self {
        let phase = match instance {
            Some(_) => Phase::Off,
            None => Phase::Unobtainable,
        };
        Self {
            holder: watch::Sender::new(Holder::new(instance.unwrap_or_default())),
            phase: watch::Sender::new(phase),
        }
    }

    /// Whether requests need a permit. Once they do, endpoints alone cannot end that, as they may
    /// be from a backup.
    pub fn is_required(&self, snapshot: &Snapshot) -> bool {
        snapshot.is_exclusive() || self.phase().requires_lease()
    }

    pub async fn wait_until_off(&self) {
        let mut phases = self.phase.subscribe();
        // It fails only without a sender, and `self` is one.
        let _ = phases.wait_for(|phase| !phase.requires_lease()).await;
    }

    pub fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub fn set_phase(&self, phase: Phase) {
        self.phase.send_replace(phase);
        // The holder's subscribers depend on the phase too.
        self.holder.send_modify(|_| {});
    }

    pub fn holder(&self) -> watch::Ref<'_, Holder> {
        self.holder.borrow()
    }

    /// Wakes at each renewal, revocation and change of phase, but not when the lease runs out.
    pub fn subscribe(&self) -> watch::Receiver<Holder> {
        self.holder.subscribe()
    }

    pub fn renew(&self, read: RecordRead<'_>, drain_time: Duration) {
        let drain_until = time_since_boot() + drain_time.as_millis() as Millis;
        self.holder
            .send_modify(|holder| holder.renew(read, drain_until));
    }

    /// Answers the operator, which may have asked for no term.
    pub fn revoke(&self, terms: &[Term], drain_time: Duration) -> Report {
        let mut confirmed = Vec::new();
        self.holder.send_if_modified(|holder| {
            let now = time_since_boot();
            let had_any = terms.iter().any(|&term| holder.owns(term));
            confirmed = holder.revoke(terms, now, now + drain_time.as_millis() as Millis);
            had_any
        });

        let holder = self.holder();
        let lease = match self.phase() {
            Phase::Unobtainable => LeaseState::Unobtainable,
            Phase::Off | Phase::Switching => LeaseState::NotStarted,
            Phase::On if holder.has_lease(time_since_boot()) => LeaseState::Held,
            Phase::On => LeaseState::Lapsed,
        };
        Report {
            instance: holder.instance().to_owned(),
            lease,
            confirmed,
        }
    }

    pub fn permit(self: &Arc<Self>, term: Term) -> Result<Permit, Refusal> {
        let mut result = Ok(());
        self.holder.send_if_modified(|holder| {
            result = holder.begin_request(term, time_since_boot());
            false
        });
        result.map(|()| Permit {
            lease: self.clone(),
            term,
        })
    }
}

impl Phase {
    fn requires_lease(self) -> bool {
        matches!(self, Self::Switching | Self::On)
    }
}

impl Permit {
    pub fn has_ended(&self) -> bool {
        self.time_left() <= 0
    }

    /// Each poll reads the clock. After the process has been stopped, its sockets may be polled
    /// before its timers.
    pub async fn ended(&self) {
        let mut timer = pin!(self.sleep_until_end());
        poll_fn(|cx| {
            if self.has_ended() {
                return Poll::Ready(());
            }
            timer.as_mut().poll(cx)
        })
        .await;
    }

    async fn sleep_until_end(&self) {
        let mut changes = self.lease.subscribe();
        while !self.has_ended() {
            tokio::select! {
                _ = changes.changed() => {}
                () = sleep(duration(self.time_left())) => {}
            }
        }
    }

    fn time_left(&self) -> Millis {
        let cut_at = self.lease.holder().cut_at(self.term);
        cut_at.saturating_sub(time_since_boot())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.lease.holder.send_if_modified(|holder| {
            holder.end_request(self.term);
            false
        });
    }
}
