//! Makes the calls that take a PodDisruptionBudget through a `Transition`.

use crate::api::RingSpec;
use crate::operator::client::{Error, RingClient};
use crate::operator::decide::disruption::{self, Step, Transition};
use crate::operator::decide::endpoints::Members;
use crate::operator::observe::watches::Watches;
use crate::operator::state::budget::DisruptionBudget;
use crate::service::now;
use k8s_openapi::api::policy::v1::{PodDisruptionBudget, PodDisruptionBudgetSpec};
use kube::ResourceExt;
use std::time::{Duration, Instant};

/// A budget that is deleted as soon as it is written may never show on the watch.
const LONGEST_WATCH_LAG: Duration = Duration::from_secs(5);

/// What one step of the budget goes by.
pub struct StepInputs<'a> {
    pub client: &'a RingClient,
    pub watches: &'a Watches,
    pub members: &'a Members,
    pub own: Option<PodDisruptionBudget>,
    /// Until it is, the wanted budget may be too wide for the table in force.
    pub is_table_published: bool,
}

#[derive(Default)]
pub struct BudgetWriter {
    pub transition: Transition,
    /// Kept until the watch shows it.
    last_write: Option<LastWrite>,
}

struct LastWrite {
    budget: PodDisruptionBudget,
    at: Instant,
}

impl BudgetWriter {
    pub fn own_budget(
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

    pub async fn take_step(
        &mut self,
        wanted: &DisruptionBudget,
        inputs: StepInputs<'_>,
    ) -> Result<(), Error> {
        let spec = &inputs.members.spec;
        let pods = &inputs.members.pods;
        let own = inputs.own.as_ref();
        loop {
            match self.transition.next_step(wanted, own, spec, pods, now()) {
                Step::Narrow(budget) => {
                    self.narrow(inputs.client, own, budget, spec).await?;
                }
                Step::ListPods => {
                    let listed = inputs.watches.list_pods().await?;
                    if disruption::shows_no_more_evictions(&listed, pods) {
                        self.transition.record_settled();
                        continue;
                    }
                }
                Step::Widen if inputs.is_table_published => {
                    self.write(inputs.client, own, wanted.to_spec(spec)).await?;
                    self.transition.record_widened(wanted.clone());
                }
                Step::Widen | Step::Wait | Step::Done => {}
            }
            return Ok(());
        }
    }

    pub async fn narrow(
        &mut self,
        client: &RingClient,
        own: Option<&PodDisruptionBudget>,
        budget: DisruptionBudget,
        spec: &RingSpec,
    ) -> Result<(), Error> {
        self.write(client, own, budget.to_spec(spec)).await?;
        self.transition.record_narrowed(budget, now());
        Ok(())
    }

    async fn write(
        &mut self,
        client: &RingClient,
        own: Option<&PodDisruptionBudget>,
        spec: PodDisruptionBudgetSpec,
    ) -> Result<(), Error> {
        let ring = &client.identity;
        let object = PodDisruptionBudget {
            metadata: ring.marked(&ring.budget_name(), own.map(|own| &own.metadata)),
            spec: Some(spec),
            status: None,
        };
        // If this fails, only the watch can say what is there.
        self.last_write = None;
        self.last_write = Some(LastWrite {
            budget: client.create_or_replace(&object).await?,
            at: Instant::now(),
        });
        Ok(())
    }

    pub async fn delete(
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
