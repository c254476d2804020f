//! The main step of a pass: from the pods to the endpoints and the table.
//!
//! The endpoints come before the table, because planning may be slow, and so that no member is
//! named without an address.

use super::budget::BudgetReconciler;
use super::owners::OwnersReconciler;
use super::storage::Storage;
use crate::api::conditions::{ConditionType, Reason};
use crate::api::pod::Pod;
use crate::api::{RingSpec, accept_loss};
use crate::cluster::reflector::Health;
use crate::operator::client::{Error, RingClient};
use crate::operator::decide;
use crate::operator::decide::endpoints::{Members, NextStep};
use crate::operator::decide::events::{Event, ProblemEvents};
use crate::operator::decide::first_table::{BuildTime, IntendedPods, Joins, Wait, WorkloadKind};
use crate::operator::decide::outcome::{Outcome, Publication};
use crate::operator::decide::spec::EffectiveSpec;
use crate::operator::decide::table;
use crate::operator::load::reading::Reading;
use crate::operator::load::summary::{LoadSummary, PublishContext, PublishedSummary};
use crate::operator::observe::{self, handoffs::HandoffPoller, watches::Watches};
use crate::operator::plan_runner::PlanRunner;
use crate::operator::state::ring::ObservedRing;
use crate::operator::write::events::EventWriter;
use crate::ownership::inputs::Inputs;
use crate::ring::{Layout, Ring};
use crate::service::now;
use std::{mem, ops::ControlFlow, sync::Arc};

/// What the active operator keeps of one Ring from one pass to the next.
#[derive(Default)]
pub struct Publisher {
    pub storage: Storage,
    pub owners: OwnersReconciler,
    handoffs: HandoffPoller,
    planner: PlanRunner,
    joins: Joins,
    problem_events: ProblemEvents,
    load: PublishedSummary,
}

/// What one pass works with.
pub struct Pass<'a> {
    pub client: &'a Arc<RingClient>,
    pub watches: &'a mut Watches,
    pub events: &'a EventWriter,
    pub budget: &'a mut BudgetReconciler,
    pub ring: &'a ObservedRing,
}

impl Pass<'_> {
    async fn reconcile_budget(&mut self, members: &Members, plan: &table::Decision) {
        let condition = self
            .ring
            .status
            .condition(ConditionType::DisruptionsLimited);
        if members.spec.disruption.is_some() {
            self.budget
                .reconcile(self.client, self.watches, members, plan)
                .await;
        } else if condition.is_some() || self.budget.is_in_use() {
            self.budget.remove(self.client).await;
        }
    }
}

impl Publisher {
    /// Resolves when a member has answered, the owners have changed, or a slow plan has ended.
    pub async fn changed(&mut self) {
        tokio::select! {
            () = self.handoffs.changed() => {}
            () = self.owners.changed() => {}
            () = self.planner.finish() => {}
        }
    }

    pub async fn publish(&mut self, pass: Pass<'_>) -> Result<Outcome, Error> {
        let result = self.recover_and_publish(pass).await;
        if result.is_err() {
            self.storage.distrust();
        }
        result
    }

    async fn recover_and_publish(&mut self, mut pass: Pass<'_>) -> Result<Outcome, Error> {
        let watched = pass.watches.config_maps();
        let owners_map = pass.client.identity.owners_map_name();
        let has_owners_map = watched.versions.contains_key(&owners_map);
        let recovery = self
            .storage
            .recover(pass.client, pass.events, pass.ring, watched);
        if let Some(why) = recovery.await? {
            return Ok(Outcome::Blocked(why));
        }
        let effective = match decide::spec::decide(pass.ring, &self.storage.published) {
            Ok(effective) => effective,
            Err(why) => return Ok(Outcome::InvalidSpec(why)),
        };
        // Sidecars must be able to read the first table. Later on, this is a step of its own.
        if self.storage.published.layout.is_none() {
            self.storage.maintain(pass.client, pass.ring).await?;
        }

        let layout = self.storage.current_layout(pass.client);
        let published = self.publish_endpoints(&mut pass, effective, &layout);
        let members = match published.await? {
            ControlFlow::Continue(members) => members,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };

        self.tell_owners(pass.client, &members);
        if members.spec.exclusive.is_none() && has_owners_map {
            self.owners.delete_record(pass.client).await?;
        }
        self.publish_table(&mut pass, layout, members).await
    }

    /// Call it whenever the endpoints or the table may have changed.
    fn tell_owners(&mut self, client: &Arc<RingClient>, members: &Members) {
        let published = &self.storage.published;
        let (Some(layout), Some(endpoints)) = (&published.layout, &published.endpoints) else {
            return;
        };
        match Inputs::new(&members.spec, layout.clone(), endpoints, &members.pods) {
            Some(inputs) => self.owners.follow(client, inputs),
            None => self.owners.stop(client),
        }
    }

    /// Continues with the members to plan for, or breaks with the reason not to plan yet.
    async fn publish_endpoints(
        &mut self,
        pass: &mut Pass<'_>,
        effective: EffectiveSpec,
        layout: &Layout,
    ) -> Result<ControlFlow<Outcome, Members>, Error> {
        if pass
            .watches
            .follow_spec(pass.client, &effective.spec, layout)
            != Health::Current
        {
            return Ok(ControlFlow::Break(Outcome::Incomplete));
        }
        pass.watches.look_up_departed_pods(layout).await?;
        let has_handoff = effective.spec.handoff.is_some();
        if has_handoff && !pass.watches.knows_why_pods_terminate(pass.client).await? {
            return Ok(ControlFlow::Break(Outcome::Incomplete));
        }

        let previous = self.storage.published.endpoints.clone().unwrap_or_default();
        let silent_guards = self.handoffs.silent_guards();
        let decision = pass
            .watches
            .with_observation(&silent_guards, |observation| {
                decide::endpoints::decide(
                    effective,
                    layout,
                    &previous,
                    observation,
                    &mut self.joins,
                )
            });
        let Some(decide::endpoints::Decision {
            mut members,
            next_step,
        }) = decision
        else {
            return Ok(ControlFlow::Break(Outcome::Incomplete));
        };
        members.defer_exclusive(&previous, self.owners.summary().as_ref());

        for event in self.problem_events.for_new_problems(&members) {
            pass.events.publish(event);
        }
        let wait = match next_step {
            NextStep::WriteEndpoints => {
                self.storage.write_endpoints(pass.client, &members).await?;
                for exit in &members.membership.early_exits {
                    pass.events.publish(Event::early_exit(exit));
                }
                None
            }
            NextStep::FirstTable(start) => {
                first_table_wait(pass.client, start, &members.spec).await?
            }
        };
        Ok(match wait {
            Some(wait) => ControlFlow::Break(Outcome::WaitingForPods(Box::new(members), wait)),
            None => ControlFlow::Continue(members),
        })
    }

    /// Plans one step, publishes it if it changes anything, and polls for its hand-offs.
    async fn publish_table(
        &mut self,
        pass: &mut Pass<'_>,
        layout: Arc<Layout>,
        mut members: Members,
    ) -> Result<Outcome, Error> {
        let endpoints = self.storage.published.endpoints.clone().unwrap_or_default();
        let stored_ring = Ring::new(layout.clone(), endpoints);
        self.handoffs.ask_guards_once(&stored_ring).await;
        if mem::take(&mut self.storage.published.was_overwritten) {
            self.handoffs.count_old_guards_as_ahead(&stored_ring).await;
        }

        let annotation = pass.ring.accept_loss_annotation.clone();
        let accepted = annotation
            .as_ref()
            .and_then(|value| accept_loss::parse(value, &layout).ok());
        let progress = self.handoffs.progress(accepted.unwrap_or(0));

        let guard_version = self.handoffs.highest_guard_version(&layout.id);
        let published = &self.storage.published;
        let reading = pass.watches.load_reading();
        let traffic = reading.estimate.clone();
        let inputs = table::Inputs::new(
            layout.clone(),
            &members,
            progress,
            guard_version,
            traffic,
            published,
        );
        let plan = match self.planner.decide(inputs, now()).await {
            Some(Ok(plan)) => plan,
            Some(Err(error)) => {
                let why = Reason::PlanFailed.with_message(error.to_string());
                return Ok(Outcome::PlanFailed(why));
            }
            None => return Ok(Outcome::Incomplete),
        };

        pass.reconcile_budget(&members, &plan).await;
        if pass.budget.holds_up(&layout, &plan.layout) {
            return Ok(Outcome::WaitingForBudget);
        }
        if plan.is_new_version {
            self.write_table(pass, &mut members, &plan).await?;
            self.tell_owners(pass.client, &members);
            self.owners.wait_for_table(plan.layout.version).await;
            if let Some(event) = Event::handoff_removed(&layout, &plan.layout) {
                pass.events.publish(event);
            }
        } else if is_cold_start_over(pass.client, &members, &plan).await? {
            members.membership.end_cold_start();
            self.storage.write_endpoints(pass.client, &members).await?;
        }
        let load = self
            .publish_load(pass, &mut members, &plan, &reading)
            .await?;
        pass.client
            .metrics
            .record_plan(&members.membership, &plan.report);

        let endpoints = self.storage.published.endpoints.clone().unwrap_or_default();
        let published_ring = Ring::new(plan.layout.clone(), endpoints);
        self.handoffs.follow(published_ring, &members.spec);
        Ok(Outcome::Published(Box::new(Publication {
            members,
            plan,
            call_errors: self.handoffs.call_errors(),
            accept_loss: annotation,
            sidecars: pass.watches.sidecar_releases(),
            load,
            owners: self.owners.summary(),
        })))
    }

    /// Puts the figures into the endpoints, if they have changed enough. `None` without `load`.
    async fn publish_load(
        &mut self,
        pass: &Pass<'_>,
        members: &mut Members,
        plan: &table::Decision,
        reading: &Reading,
    ) -> Result<Option<LoadSummary>, Error> {
        let fresh = LoadSummary::new(reading, plan.report.load.as_ref());
        pass.client.metrics.record_load(fresh.figures.as_ref());
        if members.spec.load.is_none() {
            self.load = PublishedSummary::default();
            return Ok(None);
        }

        let context = PublishContext {
            now: members.observed_at,
            rebalance_interval: members.spec.rebalance.interval.to_std(),
            generation: pass.ring.generation,
            table_version: plan.layout.version,
            requests: reading.requests,
        };
        let summary = self.load.update(fresh, context);
        let endpoints = &mut members.membership.endpoints;
        if endpoints.load.as_ref() != summary.measured() {
            endpoints.load = summary.measured().cloned();
            self.storage.write_endpoints(pass.client, members).await?;
        }
        Ok(Some(summary))
    }

    async fn write_table(
        &mut self,
        pass: &Pass<'_>,
        members: &mut Members,
        plan: &table::Decision,
    ) -> Result<(), Error> {
        let published = &self.storage.published;
        let is_new_ring = published.layout.is_none() && !published.replaces_lost_table;
        self.storage
            .write_layout(pass.client, plan.layout.clone())
            .await?;

        // The first endpoints are written after the first table, because recovery takes endpoints
        // with no table for a lost table. A slow first plan has the id of an earlier pass.
        members.membership.endpoints.id.clone_from(&plan.layout.id);
        self.storage.write_endpoints(pass.client, members).await?;

        pass.client.metrics.count_moves(plan.report.moves);
        if is_new_ring {
            pass.events.publish(Event::created(&pass.client.identity));
        }
        if let Some(event) = Event::moved(plan) {
            pass.events.publish(event);
        }
        Ok(())
    }
}

/// Lists the workloads, if the start of the first table depends on them.
async fn first_table_wait(
    client: &RingClient,
    start: BuildTime,
    spec: &RingSpec,
) -> Result<Option<Wait>, Error> {
    match start {
        BuildTime::Now => Ok(None),
        BuildTime::Later(wait) => Ok(Some(wait)),
        BuildTime::IfWorkloadsAreUp { up_pods, otherwise } => {
            let intended = intended_pods(client, spec, &up_pods).await?;
            Ok((intended == IntendedPods::SomeMissing).then_some(otherwise))
        }
    }
}

/// A cold start ends when all the intended pods have their shares.
async fn is_cold_start_over(
    client: &RingClient,
    members: &Members,
    plan: &table::Decision,
) -> Result<bool, Error> {
    if !members.membership.is_cold_start() || !plan.report.is_balanced() {
        return Ok(false);
    }
    let intended = intended_pods(client, &members.spec, &members.pods).await?;
    Ok(intended == IntendedPods::AllUp)
}

async fn intended_pods(
    client: &RingClient,
    spec: &RingSpec,
    pods: &[Pod],
) -> Result<IntendedPods, Error> {
    let mut worst = IntendedPods::Unknown;
    for kind in [WorkloadKind::StatefulSet, WorkloadKind::Deployment] {
        let workloads = observe::workloads::list(client, kind).await?;
        worst = worst.max(decide::first_table::intended_pods(
            kind, &workloads, spec, pods,
        ));
    }
    Ok(worst)
}
