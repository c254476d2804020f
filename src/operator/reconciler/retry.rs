//! The failures of one step of a pass. Each step backs off by itself, so that a Role which cannot
//! be written holds up no address.

use crate::cluster::outage::Outage;
use crate::log_target;
use crate::operator::client::{Error, RingClient};
use crate::operator::state::fault::{Fault, Impact};
use crate::ring::Millis;
use crate::service::{Backoff, now};
use std::time::Duration;
use tokio::time::Instant;

/// Someone else's object is not on any watch, so it is polled for.
const NAME_CONFLICT_WAIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Retry {
    backoff: Backoff,
    outage: Option<Outage>,
    next_try: Option<Instant>,
}

impl Retry {
    /// Runs `step`, unless it is backing off. `None` if it did not run, or failed.
    pub async fn run<T>(
        &mut self,
        client: &RingClient,
        step: impl Future<Output = Result<T, Error>>,
    ) -> Option<T> {
        if self.next_try.is_some_and(|time| Instant::now() < time) {
            return None;
        }
        let outage_if_it_fails = Outage::starting_now();
        match step.await {
            Ok(value) => {
                self.clear();
                Some(value)
            }
            Err(error) => {
                self.record(client, &error, outage_if_it_fails);
                None
            }
        }
    }

    fn record(&mut self, client: &RingClient, error: &Error, new_outage: Outage) {
        let outage = self.outage.get_or_insert(new_outage);
        outage.cause = Some(error.explanation());
        outage.retry_after = error.retry_after();

        if let Error::NameConflict(_) = error {
            self.next_try = Some(Instant::now() + NAME_CONFLICT_WAIT);
            return;
        }
        let wait = self.backoff.next_wait().max(error.retry_after());
        self.next_try = Some(Instant::now() + wait);

        let ring = &client.identity;
        client.metrics.count_error();
        tracing::warn!(
            target: log_target::RECONCILER,
            namespace = ring.namespace,
            ring = ring.name,
            %error,
            "a pass failed"
        );
    }

    /// The step has worked, or is no longer needed.
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub fn outage(&self) -> Option<&Outage> {
        self.outage.as_ref()
    }

    pub fn fault(&self, impact: Impact) -> Option<Fault> {
        Some(Fault::new(self.outage.as_ref()?, impact))
    }

    /// When the step may be tried again, if that is still to come.
    pub fn due_at(&self) -> Option<Millis> {
        let wait = self.next_try?.checked_duration_since(Instant::now())?;
        Some(now() + wait.as_millis() as Millis + 1)
    }
}
