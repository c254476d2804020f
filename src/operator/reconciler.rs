//! One pass over one Ring. Each of its steps observes, decides, and then writes.
//!
//! 1. [`Reconciler::recover`]: are the ConfigMaps still what was published?
//! 2. [`decide::spec`]: is the spec valid?
//! 3. [`Reconciler::maintain`]: is it time to check the reader Role, and to delete old parts?
//! 4. [`Reconciler::publish_endpoints`]: who is a member, and who is up?
//! 5. [`Reconciler::publish_table`]: which replicas move?
//! 6. [`Reconciler::report`]: what do the status and the events say, and when is the next pass?
//!
//! The endpoints come before the table, because planning may be slow, and so that no member is
//! named without an address.

use super::client::{Error, RingClient};
use super::decide;
use super::decide::endpoints::{Members, NextStep};
use super::decide::events::{Event, ProblemEvents};
use super::decide::first_table::{BuildTime, Joins, Wait, WorkloadKind};
use super::decide::maintenance::MaintenanceSchedule;
use super::decide::outcome::{Outcome, Publication};
use super::decide::recovery::Recovery;
use super::decide::spec::EffectiveSpec;
use super::metrics::RingMetrics;
use super::observe::{self, handoffs::HandoffPoller, watches::Watches};
use super::plan_runner::PlanRunner;
use super::state::observation::ResourceVersions;
use super::state::published::PublishedRing;
use super::state::ring::ObservedRing;
use super::write::{self, status::StatusWriter};
use crate::api::conditions::{Explanation, Reason};
use crate::api::{RingSpec, pod};
use crate::cluster::reflector::Health;
use crate::ring::{Layout, Millis, Ring};
use crate::service::now;
use std::{ops::ControlFlow, sync::Arc};

/// What one Ring's task keeps from one pass to the next.
pub struct Reconciler {
    client: RingClient,
    metrics: RingMetrics,
    watches: Watches,
    handoffs: HandoffPoller,
    published: PublishedRing,
    /// What the watch of ConfigMaps showed when they last held `published`. `None` if they must
    /// be read again.
    verified_versions: Option<ResourceVersions>,
    maintenance: MaintenanceSchedule,
    joins: Joins,
    problem_events: ProblemEvents,
    planner: PlanRunner,
    status: StatusWriter,
}

/// An error, and how far the pass got in spite of it.
struct Failure {
    error: Error,
    outcome: Outcome,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            outcome: Outcome::Incomplete,
        }
    }
}

impl Reconciler {
    pub fn new(client: RingClient, watches: Watches) -> Self {
        let identity = &client.identity;
        let registry = client.context.metrics.clone();
        let metrics = RingMetrics::new(registry, &identity.namespace, &identity.name);
        Self {
            client,
            metrics,
            watches,
            handoffs: HandoffPoller::new(),
            published: PublishedRing::default(),
            verified_versions: None,
            maintenance: MaintenanceSchedule::default(),
            joins: Joins::default(),
            problem_events: ProblemEvents::default(),
            planner: PlanRunner::default(),
            status: StatusWriter::default(),
        }
    }

    /// Resolves when anything that a pass observes has changed.
    pub async fn input_changed(&mut self) {
        tokio::select! {
            () = self.watches.changed() => {}
            () = self.handoffs.changed() => {}
        }
    }

    /// Returns when the next pass is due, if no input changes first.
    pub async fn run_pass(&mut self) -> Result<Option<Millis>, Error> {
        self.metrics.count_pass();
        let ring = self.watches.ring();
        let started_at = now();

        let result = match self.reconcile(&ring).await {
            Ok(outcome) => self.report(&ring, &outcome, started_at).await,
            Err(failure) => self.report_failure(&ring, failure, started_at).await,
        };

        if result.is_err() {
            self.metrics.count_error();
            self.verified_versions = None;
        }
        result
    }

    async fn reconcile(&mut self, ring: &ObservedRing) -> Result<Outcome, Failure> {
        if let Some(why) = self.recover(ring).await? {
            return Ok(Outcome::Blocked(why));
        }
        let effective = match decide::spec::decide(ring, &self.published) {
            Ok(effective) => effective,
            Err(why) => return Ok(Outcome::InvalidSpec(why)),
        };

        // Once there is a table, a maintenance error must not hold up the endpoints, so it is
        // reported after publishing.
        let deferred_error = match self.maintain().await {
            Err(error) if self.published.layout.is_none() => return Err(error.into()),
            result => result.err(),
        };

        let layout = self.current_layout();
        let members = match self.publish_endpoints(effective, &layout).await? {
            ControlFlow::Continue(members) => members,
            ControlFlow::Break(outcome) => return Ok(outcome),
        };
        let outcome = self.publish_table(ring, layout, members).await?;

        match (deferred_error, &outcome) {
            (Some(error), Outcome::Published(_)) => Err(Failure { error, outcome }),
            _ => Ok(outcome),
        }
    }

    /// Reads the ConfigMaps if anyone else may have touched them, and puts the table back if they
    /// did. Returns why the pass cannot go on, if it cannot.
    async fn recover(&mut self, ring: &ObservedRing) -> Result<Option<Explanation>, Error> {
        let identity = &self.client.identity;
        let watched = self.watches.config_maps();
        let verified = self.verified_versions.take();

        if decide::recovery::must_read(identity, &self.published, &watched, verified.as_ref()) {
            let stored = observe::config_maps::read(&self.client).await?;
            match decide::recovery::decide(identity, ring, &mut self.published, stored)? {
                Recovery::Proceed => {}
                Recovery::Restore => write::events::publish(&self.client, Event::restored()),
                Recovery::Stop(why) => return Ok(Some(why)),
            }
        }

        if let Some(layout) = self.published.layout_to_restore() {
            write::config_maps::layout(&self.client, &mut self.published, layout).await?;
        }
        self.verified_versions = Some(watched.versions);
        Ok(None)
    }

    /// Looks after what is not watched: the reader Role, and parts of old tables.
    async fn maintain(&mut self) -> Result<(), Error> {
        let parts = &self.published.parts;
        if self.maintenance.is_due(parts, now()) {
            write::reader_role::ensure(&self.client, parts).await?;
            write::config_maps::delete_leftover_parts(&self.client, &self.published).await?;
            self.maintenance.record_run(parts, now());
        }
        Ok(())
    }

    /// The published layout, or else an empty one under a fresh id.
    fn current_layout(&self) -> Arc<Layout> {
        if let Some(layout) = &self.published.layout {
            return layout.clone();
        }
        let identity = &self.client.identity;
        let id = pod::digest(&format!("{}{}", identity.uid, fastrand::u64(..)));
        Arc::new(Layout::empty(&identity.name, &id))
    }

    /// Continues with the members to plan for, or breaks with the reason not to plan yet.
    async fn publish_endpoints(
        &mut self,
        effective: EffectiveSpec,
        layout: &Layout,
    ) -> Result<ControlFlow<Outcome, Members>, Error> {
        let spec = &effective.spec;
        if self.watches.watch_pods(&self.client, spec) != Health::Current {
            return Ok(ControlFlow::Break(Outcome::Incomplete));
        }
        self.watches.look_up_departed_pods(layout).await?;

        let previous = self.published.endpoints.clone().unwrap_or_default();
        let decision = self.watches.with_observation(|observation| {
            decide::endpoints::decide(effective, layout, &previous, observation, &mut self.joins)
        });
        let Some(decide::endpoints::Decision { members, next_step }) = decision else {
            return Ok(ControlFlow::Break(Outcome::Incomplete));
        };

        for event in self.problem_events.for_new_problems(&members) {
            write::events::publish(&self.client, event);
        }
        let wait = match next_step {
            NextStep::WriteEndpoints => {
                self.write_endpoints(&members).await?;
                None
            }
            NextStep::FirstTable(start) => self.first_table_wait(start, &members.spec).await?,
        };
        Ok(match wait {
            Some(wait) => ControlFlow::Break(Outcome::WaitingForPods(Box::new(members), wait)),
            None => ControlFlow::Continue(members),
        })
    }

    /// Lists the workloads, if the start of the first table depends on them.
    async fn first_table_wait(
        &self,
        start: BuildTime,
        spec: &RingSpec,
    ) -> Result<Option<Wait>, Error> {
        let (up_pods, wait) = match start {
            BuildTime::Now => return Ok(None),
            BuildTime::Later(wait) => return Ok(Some(wait)),
            BuildTime::IfWorkloadsAreUp { up_pods, otherwise } => (up_pods, otherwise),
        };
        for kind in [WorkloadKind::StatefulSet, WorkloadKind::Deployment] {
            let workloads = observe::workloads::list(&self.client, kind).await?;
            if !decide::first_table::are_all_up(kind, &workloads, spec, &up_pods) {
                return Ok(Some(wait));
            }
        }
        Ok(None)
    }

    /// Plans one step, publishes it if it changes anything, and polls for its hand-offs.
    async fn publish_table(
        &mut self,
        ring: &ObservedRing,
        layout: Arc<Layout>,
        members: Members,
    ) -> Result<Outcome, Error> {
        let progress = self.handoffs.progress(ring.accepted_loss(&layout.id));

        let inputs = decide::table::Inputs::new(layout, &members, progress, &self.published);
        let plan = match self.planner.decide(inputs, now()).await {
            Ok(plan) => plan,
            Err(error) => {
                let why = Reason::PlanFailed.with_message(error.to_string());
                return Ok(Outcome::PlanFailed(why));
            }
        };

        if plan.is_new_version {
            let layout = plan.layout.clone();
            write::config_maps::layout(&self.client, &mut self.published, layout).await?;
            // The first endpoints are written after the first table, because recovery takes
            // endpoints with no table for a lost table.
            self.write_endpoints(&members).await?;
            self.metrics.count_moves(plan.report.moves);
            if let Some(event) = Event::moved(&plan) {
                write::events::publish(&self.client, event);
            }
        }
        self.metrics.record_plan(&members.membership, &plan.report);

        let endpoints = self.published.endpoints.clone().unwrap_or_default();
        let published_ring = Ring::new(plan.layout.clone(), endpoints);
        self.handoffs.follow(published_ring, &members.spec);
        Ok(Outcome::Published(Box::new(Publication {
            members,
            plan,
            call_errors: self.handoffs.call_errors(),
        })))
    }

    async fn write_endpoints(&mut self, members: &Members) -> Result<(), Error> {
        let endpoints = &members.membership.endpoints;
        write::config_maps::endpoints(&self.client, &mut self.published, endpoints).await
    }

    /// Writes the status and its events. Returns when the next pass is due.
    async fn report(
        &mut self,
        ring: &ObservedRing,
        outcome: &Outcome,
        started_at: Millis,
    ) -> Result<Option<Millis>, Error> {
        let decision = decide::status::decide(decide::status::Inputs {
            last: self.status.current(ring),
            generation: ring.generation,
            outcome,
            error: None,
            started_at,
        });
        let next_pass_at = decide::next_pass::due_at(outcome, started_at, now());

        self.metrics.record_status(&decision.status);
        self.write_status(ring, decision).await?;
        Ok(next_pass_at)
    }

    /// Puts an error in the status, if it will not go away by itself.
    async fn report_failure(
        &mut self,
        ring: &ObservedRing,
        failure: Failure,
        started_at: Millis,
    ) -> Result<Option<Millis>, Error> {
        let Some(why) = failure.error.explanation() else {
            return Err(failure.error);
        };
        let next_pass_at = decide::next_pass::after_error(why.reason, now());
        let decision = decide::status::decide(decide::status::Inputs {
            last: self.status.current(ring),
            generation: ring.generation,
            outcome: &failure.outcome,
            error: Some(why),
            started_at,
        });

        if next_pass_at.is_none() {
            self.write_status(ring, decision).await?;
            return Err(failure.error);
        }

        self.verified_versions = None;
        self.metrics.record_status(&decision.status);
        self.write_status(ring, decision).await?;
        Ok(next_pass_at)
    }

    async fn write_status(
        &mut self,
        ring: &ObservedRing,
        decision: decide::status::Decision,
    ) -> Result<(), Error> {
        if !decision.should_write {
            return Ok(());
        }
        let client = &self.client;
        self.status.write(client, ring, decision.status).await?;
        for event in decision.events {
            write::events::publish(client, event);
        }
        Ok(())
    }
}
