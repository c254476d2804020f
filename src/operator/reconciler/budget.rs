//! Keeps one Ring's PodDisruptionBudget as `decide::disruption` wants it.

use super::retry::Retry;
use crate::operator::client::{Error, RingClient};
use crate::operator::decide::disruption::{self, Choice, Report, Step, Transition};
use crate::operator::decide::endpoints::Members;
use crate::operator::decide::table;
use crate::operator::observe::watches::Watches;
use crate::operator::state::budget::Budget;
use crate::operator::state::fault::Impact;
use crate::ring::{Layout, Millis};
use crate::service::now;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use std::time::{Duration, Instant};

/// A budget that does not settle holds a table up for no longer than this.
const LONGEST_HOLD: Millis = 15_000;
/// A budget that is deleted as soon as it is written may never show on the watch.
const LONGEST_WATCH_LAG: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct BudgetReconciler {
    pub retry: Retry,
    writer: BudgetWriter,
    choice: Option<Choice>,
    /// Since when a table has been waiting for the budget.
    holding_since: Option<Millis>,
}

impl BudgetReconciler {
    /// Takes the budget one step toward what `plan` needs. Call it before `plan` is published.
    pub async fn reconcile(
        &mut self,
        client: &RingClient,
        watches: &Watches,
        members: &Members,
        plan: &table::Decision,
    ) -> Report {
        let choice = disruption::choose(members, &plan.layout, self.choice.as_ref());
        let choice = self.choice.insert(choice);
        let Some(budgets) = watches.budgets() else {
            return Report::not_written("the namespace's budgets have not been listed");
        };
        let ring = &client.identity;

        if let Some(other) = disruption::other_budget(&budgets, ring, &members.pods) {
            self.choice = None;
            let own = self.writer.own_budget(client, &budgets);
            self.retry
                .run(client, self.writer.delete(client, own))
                .await;
            return Report::other_budget(&other.name_any());
        }

        let pass = Pass {
            client,
            watches,
            members,
            own: self.writer.own_budget(client, &budgets),
            is_table_published: !plan.is_new_version,
        };
        let step = self.writer.take_step(&choice.budget, pass);
        self.retry.run(client, step).await;

        match (
            self.writer.transition.in_force(),
            self.retry.fault(Impact::Upkeep),
        ) {
            (_, Some(fault)) if fault.is_lasting() => Report::not_written(&fault.why.message),
            (Some(in_force), _) => Report::new(in_force, choice, members),
            (None, _) => Report::not_written("it is being written"),
        }
    }

    /// Whether `next` must wait, because it would copy from a member that may still be evicted.
    pub fn holds_up(&mut self, last: &Layout, next: &Layout) -> bool {
        let is_exposed = |choice: &Choice| !self.writer.transition.has_secured(&choice.budget);
        if !self.choice.as_ref().is_some_and(is_exposed) || !disruption::has_new_source(last, next)
        {
            self.holding_since = None;
            return false;
        }
        let since = *self.holding_since.get_or_insert_with(now);
        (now() - since).abs() < LONGEST_HOLD
    }

    /// Deletes the budget of a Ring that no longer has `disruption`. Returns a report until it has.
    pub async fn remove(&mut self, client: &RingClient) -> Option<Report> {
        self.choice = None;
        let writer = &mut self.writer;
        let deletion = async {
            let name = client.identity.budget_name();
            let found = client.get::<PodDisruptionBudget>(&name).await?;
            let own = found.filter(|budget| disruption::is_own_budget(budget, &client.identity));
            writer.delete(client, own).await
        };
        match self.retry.run(client, deletion).await {
            Some(()) => None,
            None => Some(Report::not_written("it could not be deleted")),
        }
    }

    pub fn has_written(&self) -> bool {
        self.writer.transition.in_force().is_some()
    }
}

/// What one step of the budget goes by.
struct Pass<'a> {
    client: &'a RingClient,
    watches: &'a Watches,
    members: &'a Members,
    own: Option<PodDisruptionBudget>,
    /// Until it is, the wanted budget may be too wide for the table in force.
    is_table_published: bool,
}

#[derive(Default)]
struct BudgetWriter {
    transition: Transition,
    /// Kept until the watch shows it.
    last_write: Option<LastWrite>,
}

struct LastWrite {
    budget: PodDisruptionBudget,
    at: Instant,
}

impl BudgetWriter {
    fn own_budget(
        &mut self,
        client: &RingClient,
        watched: &[PodDisruptionBudget],
    ) -> Option<PodDisruptionBudget> {
        let is_own = |budget: &&_| disruption::is_own_budget(budget, &client.identity);
        let watched = watched.iter().find(is_own);
        self.last_write.take_if(|write| {
            let is_shown = watched.is_some_and(|watched| {
                watched.uid() == write.budget.uid()
                    && watched.metadata.generation >= write.budget.metadata.generation
            });
            is_shown || write.at.elapsed() > LONGEST_WATCH_LAG
        });
        let written = self.last_write.as_ref().map(|write| &write.budget);
        written.or(watched).cloned()
    }

    async fn take_step(&mut self, wanted: &Budget, pass: Pass<'_>) -> Result<(), Error> {
        let spec = &pass.members.spec;
        loop {
            match self
                .transition
                .next_step(wanted, pass.own.as_ref(), spec, now())
            {
                Step::Narrow(budget) => {
                    self.write(&budget, &pass).await?;
                    self.transition.record_narrowed(budget, now());
                }
                Step::ListPods => {
                    let listed = pass.watches.list_pods().await?;
                    if disruption::shows_no_more_evictions(&listed, &pass.members.pods) {
                        self.transition.record_settled();
                        continue;
                    }
                }
                Step::Widen if pass.is_table_published => {
                    self.write(wanted, &pass).await?;
                    self.transition.record_widened(wanted.clone());
                }
                Step::Widen | Step::Wait | Step::Done => {}
            }
            return Ok(());
        }
    }

    async fn write(&mut self, budget: &Budget, pass: &Pass<'_>) -> Result<(), Error> {
        let ring = &pass.client.identity;
        let found = pass.own.as_ref().map(|own| &own.metadata);
        let object = PodDisruptionBudget {
            metadata: ring.marked(&ring.budget_name(), found),
            spec: Some(budget.to_spec(&pass.members.spec)),
            status: None,
        };
        // If this fails, only the watch can say what is there.
        self.last_write = None;
        self.last_write = Some(LastWrite {
            budget: pass.client.create_or_replace(&object).await?,
            at: Instant::now(),
        });
        Ok(())
    }

    async fn delete(
        &mut self,
        client: &RingClient,
        own: Option<PodDisruptionBudget>,
    ) -> Result<(), Error> {
        self.last_write = None;
        if let Some(own) = own {
            client.delete::<PodDisruptionBudget>(&own.metadata).await?;
        }
        *self = Self::default();
        Ok(())
    }
}
