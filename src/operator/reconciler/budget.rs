//! Keeps one Ring's PodDisruptionBudget as `decide::disruption` wants it.

use super::budget_writer::{BudgetWriter, StepInputs};
use super::retry::Retry;
use crate::api::RingSpec;
use crate::operator::client::RingClient;
use crate::operator::decide::disruption::{self, Choice, News, Report};
use crate::operator::decide::endpoints::Members;
use crate::operator::decide::table;
use crate::operator::observe::watches::Watches;
use crate::operator::state::budget::DisruptionBudget;
use crate::operator::state::fault::{Fault, Impact};
use crate::ring::{Layout, Millis};
use crate::service::now;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;

/// A budget that does not settle holds a table up for no longer than this.
const LONGEST_HOLD: Millis = 15_000;

#[derive(Default)]
pub struct BudgetReconciler {
    pub retry: Retry,
    pub news: News,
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
    ) {
        let budgets = watches.budgets();
        let own = self
            .writer
            .own_budget(client, budgets.as_deref().unwrap_or_default());
        let choice = disruption::choose(members, &plan.layout, own.as_ref(), self.choice.as_ref());
        let choice = self.choice.insert(choice);
        let Some(budgets) = budgets else {
            self.news = news_of(watches.budgets_fault()).unwrap_or_default();
            return;
        };

        if let Some(other) = disruption::other_budget(&budgets, &client.identity, &members.pods) {
            self.choice = None;
            self.retry
                .run(client, self.writer.delete(client, own))
                .await;
            self.news = News::Report(Report::other_budget(&other.name_any()));
            return;
        }

        let inputs = StepInputs {
            client,
            watches,
            members,
            own,
            is_table_published: !plan.is_new_version,
        };
        let step = self.writer.take_step(&choice.budget, inputs);
        self.retry.run(client, step).await;

        let in_force = self.writer.transition.in_force();
        let report = in_force.map(|budget| News::Report(Report::new(budget, choice, members)));
        let failure = news_of(self.retry.fault(Impact::Upkeep));
        self.news = failure.or(report).unwrap_or_default();
    }

    /// For a pass that could not look at the members. One of them may have crashed, so those that
    /// were safe to evict together may no longer be.
    pub async fn close_in_doubt(
        &mut self,
        client: &RingClient,
        watches: &Watches,
        spec: &RingSpec,
    ) {
        let in_force = self.writer.transition.in_force();
        let exempts_some = in_force.is_some_and(DisruptionBudget::exempts_some);
        let Some(budgets) = watches.budgets().filter(|_| exempts_some) else {
            return;
        };
        let own = self.writer.own_budget(client, &budgets);
        let closed = DisruptionBudget::closed();
        let closing = self.writer.narrow(client, own.as_ref(), closed, spec);
        if self.retry.run(client, closing).await.is_some() {
            self.news = News::Report(Report::closed_in_doubt());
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

    /// Deletes the budget of a Ring that no longer has `disruption`.
    pub async fn remove(&mut self, client: &RingClient) {
        self.choice = None;
        let writer = &mut self.writer;
        let deletion = async {
            let name = client.identity.budget_name();
            let found = client.get::<PodDisruptionBudget>(&name).await?;
            let own = found.filter(|budget| disruption::is_own_budget(budget, &client.identity));
            writer.delete(client, own).await
        };
        self.news = match self.retry.run(client, deletion).await {
            Some(()) => News::TurnedOff,
            None => news_of(self.retry.fault(Impact::Upkeep)).unwrap_or_default(),
        };
    }

    pub fn is_in_use(&self) -> bool {
        self.choice.is_some() || self.writer.transition.in_force().is_some()
    }
}

/// `None` for a fault that may yet pass by itself.
fn news_of(fault: Option<Fault>) -> Option<News> {
    let fault = fault.filter(Fault::is_lasting)?;
    Some(News::Report(Report::not_written(&fault.why.message)))
}
