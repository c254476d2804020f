//! One pass over one Ring. Each of its steps observes, decides, and then writes.
//!
//! 1. `reporter`: is it this operator's turn?
//! 2. `storage`: are the ConfigMaps still what was published?
//! 3. `publisher`: who is a member, who is up, and which replicas move? It tells `owners` too.
//! 4. `budget`: who may be evicted? This comes between planning a table and writing it.
//! 5. `storage` again: is it time to check the reader Role, and to delete old parts?
//! 6. `reporter` again: what do the status and the events say?

mod budget;
mod budget_writer;
mod owners;
mod publisher;
mod reporter;
mod retry;
mod storage;

use super::client::RingClient;
use super::decide;
use super::decide::next_pass::Batching;
use super::decide::outcome::Outcome;
use super::decide::rivals::{Rivals, Role};
use super::observe::watches::Watches;
use super::state::fault::{Fault, Impact};
use super::state::ring::ObservedRing;
use super::write::events::EventWriter;
use crate::ring::Millis;
use crate::service::now;
use budget::BudgetReconciler;
use publisher::{Pass, Publisher};
use reporter::Reporter;
use retry::Retry;
use std::{mem, sync::Arc};

/// What one Ring's task keeps from one pass to the next.
pub struct Reconciler {
    client: Arc<RingClient>,
    watches: Watches,
    events: EventWriter,
    rivals: Rivals,
    reporter: Reporter,
    publisher: Publisher,
    budget: BudgetReconciler,
    publishing: Retry,
    maintenance: Retry,
}

pub struct NextPass {
    /// When it is due, if no input changes first.
    pub due_at: Option<Millis>,
    pub batching: Batching,
}

impl Reconciler {
    pub fn new(client: RingClient, watches: Watches) -> Self {
        Self {
            events: EventWriter::start(&client),
            rivals: Rivals::new(&client.context.leadership.name),
            client: Arc::new(client),
            watches,
            reporter: Reporter::default(),
            publisher: Publisher::default(),
            budget: BudgetReconciler::default(),
            publishing: Retry::default(),
            maintenance: Retry::default(),
        }
    }

    /// Resolves when anything that a pass observes has changed.
    pub async fn input_changed(&mut self) {
        tokio::select! {
            () = self.watches.changed() => {}
            () = self.publisher.changed() => {}
            _ = self.events.outage.changed() => {}
        }
    }

    pub async fn run_pass(&mut self) -> NextPass {
        self.client.metrics.count_pass();
        let started_at = now();
        let mut ring = self.watches.ring();
        ring.status = self.reporter.current_status(&ring);

        let turn = self
            .reporter
            .take_turn(&self.client, &mut self.rivals, &ring.status);
        let outcome = match turn.await {
            Role::Active => {
                let outcome = self.reconcile(&ring).await;
                self.report(&ring, &outcome, started_at).await;
                outcome
            }
            Role::Standby => {
                self.stand_by(&ring);
                Outcome::Incomplete
            }
        };
        NextPass {
            due_at: self.next_pass_at(&outcome, started_at),
            batching: self.take_batching(),
        }
    }

    fn take_batching(&mut self) -> Batching {
        let published = &mut self.publisher.storage.published;
        let members = published
            .endpoints
            .as_ref()
            .map_or(0, |it| it.members.len());
        if mem::take(&mut published.was_just_written) {
            Batching::after_write(members)
        } else {
            Batching::after_no_write(members)
        }
    }

    async fn reconcile(&mut self, ring: &ObservedRing) -> Outcome {
        let client = &self.client;
        let pass = Pass {
            client,
            watches: &mut self.watches,
            events: &self.events,
            budget: &mut self.budget,
            ring,
        };
        let outcome = self
            .publishing
            .run(client, self.publisher.publish(pass))
            .await;

        let storage = &mut self.publisher.storage;
        let has_judged_budget = matches!(
            outcome,
            Some(Outcome::Published(_) | Outcome::WaitingForBudget)
        );
        if !has_judged_budget && let Some(spec) = &storage.published.spec {
            self.budget
                .close_in_doubt(client, &self.watches, spec)
                .await;
        }
        if storage.published.layout.is_some() {
            self.maintenance
                .run(client, storage.maintain(client, ring))
                .await;
        }
        if storage.take_saw_first_release() {
            self.rivals.record_first_release(now());
        }
        outcome.unwrap_or(Outcome::Incomplete)
    }

    /// Forgets what was published, as the other operator will change it.
    fn stand_by(&mut self, ring: &ObservedRing) {
        self.publisher.owners.stop(&self.client);
        self.publisher = Publisher::default();
        self.budget = BudgetReconciler::default();
        self.publishing.clear();
        self.maintenance.clear();
        self.watches.stand_by();
        self.client.metrics.record_load(None);
        self.client.metrics.record_status(&ring.status);
    }

    async fn report(&mut self, ring: &ObservedRing, outcome: &Outcome, started_at: Millis) {
        let decision = decide::status::decide(decide::status::Inputs {
            last: &ring.status,
            generation: ring.generation,
            outcome,
            faults: &self.faults(),
            two_operators: self.rivals.explanation(),
            disruption: &self.budget.news,
            backup_news: self.publisher.storage.published.backup_news.clone(),
            started_at,
        });
        self.client.metrics.record_status(&decision.status);

        let is_unchanged = decision.status == ring.status;
        let is_written = self
            .reporter
            .write(&self.client, &self.events, decision)
            .await;
        if is_written || is_unchanged {
            self.publisher.storage.published.backup_news = None;
        }
    }

    fn retries(&self) -> [(&Retry, Impact); 4] {
        [
            (&self.publishing, Impact::Routing),
            (&self.maintenance, Impact::Routing),
            (&self.budget.retry, Impact::Upkeep),
            (&self.reporter.retry, Impact::Upkeep),
        ]
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = self.watches.faults();
        faults.extend(self.publisher.owners.fault());
        for (retry, impact) in self.retries() {
            faults.extend(retry.fault(impact));
        }
        if let Some(outage) = &*self.events.outage.borrow() {
            faults.push(Fault::new(outage, Impact::Upkeep));
        }
        faults
    }

    fn next_pass_at(&self, outcome: &Outcome, started_at: Millis) -> Option<Millis> {
        let is_failing = !self.faults().is_empty();
        let times = [
            decide::next_pass::due_at(outcome, started_at, now()),
            is_failing.then(|| decide::next_pass::while_failing(now())),
            decide::next_pass::for_budget(&self.budget.news, now()),
            self.rivals.next_change(now()),
        ];
        let retries = self.retries().map(|(retry, _)| retry.due_at());
        times.into_iter().chain(retries).flatten().min()
    }
}
