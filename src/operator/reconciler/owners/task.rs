//! The I/O around `ownership::assigner`: hears the guards, writes the record, and reports.

use super::record::{self, Found};
use crate::api::describe;
use crate::cluster::outage::Outage;
use crate::cluster::reflector::{Reflector, Scope};
use crate::log_target;
use crate::operator::client::{Error, RingClient};
use crate::operator::observe::guards::{GuardPoller, PollResult};
use crate::operator::reconciler::retry::Retry;
use crate::ownership::assigner::{Assigner, Time};
use crate::ownership::inputs::Inputs;
use crate::ownership::messages::Answer;
use crate::ownership::summary::Summary;
use crate::ring::owners::Owners;
use crate::service::{now, time_since_boot};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;
use kube::core::PartialObjectMeta;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// Changes that come closer together than this share a write.
const STEP_SPACING: Duration = Duration::from_millis(50);
/// After that, how long a step waits for cause. Waits and silences end with no event.
const LONGEST_IDLE: Duration = Duration::from_millis(250);

#[derive(Default, PartialEq)]
pub struct TaskStatus {
    pub summary: Option<Summary>,
    pub outage: Option<Outage>,
}

struct Task {
    client: Arc<RingClient>,
    input_changes: watch::Receiver<Inputs>,
    assigner: Assigner,
    guards: GuardPoller,
    /// The record's `resourceVersion`, to notice other writers.
    watch: Reflector<Option<String>>,
    /// As last read or written; `None` if it does not exist.
    metadata: Option<ObjectMeta>,
    must_read: bool,
}

pub async fn run(
    client: Arc<RingClient>,
    input_changes: watch::Receiver<Inputs>,
    status: watch::Sender<TaskStatus>,
) {
    let mut task = Task::new(client.clone(), input_changes);
    let mut retry = Retry::default();
    loop {
        let inputs = task.input_changes.borrow_and_update().clone();
        retry.run(&client, task.step(&inputs)).await;
        task.guards.ask(task.assigner.polls_wanted(&inputs));

        let latest = TaskStatus {
            summary: task.assigner.summary(&inputs),
            outage: retry.outage().cloned(),
        };
        client.metrics.record_owners(latest.summary.as_ref());
        if *status.borrow() != latest {
            status.send_replace(latest);
        }

        sleep(STEP_SPACING).await;
        let _ = timeout(LONGEST_IDLE, task.wait_for_change()).await;
    }
}

impl Task {
    fn new(client: Arc<RingClient>, input_changes: watch::Receiver<Inputs>) -> Self {
        let scope = Scope::Named(client.identity.owners_map_name());
        let version_of = |map: PartialObjectMeta<ConfigMap>| map.metadata.resource_version;
        let context = &client.context;
        let watch = context.cluster.reflect(client.api(), scope, version_of);
        context.metrics.track_watch(&watch);
        Self {
            client,
            input_changes,
            assigner: Assigner::default(),
            guards: GuardPoller::new(),
            watch,
            metadata: None,
            must_read: true,
        }
    }

    async fn step(&mut self, inputs: &Inputs) -> Result<(), Error> {
        if self.must_read {
            self.record_found(record::read(&self.client).await?);
        }
        while let Ok(result) = self.guards.answers.try_recv() {
            self.record_poll(result);
        }

        let time = Time {
            now: time_since_boot(),
            unix: now(),
        };
        let Some(next) = self.assigner.next_record(inputs, time) else {
            return Ok(());
        };
        // A write that fails may have been stored all the same.
        self.must_read = true;
        let written = record::write(&self.client, self.metadata.as_ref(), &next).await?;
        self.record_found(written);

        self.log_write(&next, inputs);
        Ok(())
    }

    fn log_write(&self, written: &Owners, inputs: &Inputs) {
        let Some(summary) = self.assigner.summary(inputs) else {
            return;
        };
        let grants = written.grants().map(|(_, grant)| grant);
        let newest = grants.filter(|grant| grant.epoch == written.last_epoch);
        let newest_owners: BTreeSet<&str> = newest.map(|grant| grant.pod.name.as_str()).collect();
        tracing::info!(
            target: log_target::OWNERS,
            namespace = self.client.identity.namespace,
            ring = self.client.identity.name,
            epoch = written.last_epoch,
            owners_in_epoch = describe::names(newest_owners),
            unowned = summary.unowned.len(),
            waiting_for = describe::names(summary.revoked_from.iter().map(String::as_str)),
            without_lease = describe::names(summary.without_lease.keys().map(String::as_str)),
            "wrote the record of owners"
        );
    }

    /// Resolves when a step may have something to do. A guard that only reports its lease is no
    /// such cause, as a large ring hears many of those in a second.
    async fn wait_for_change(&mut self) {
        loop {
            tokio::select! {
                Ok(()) = self.input_changes.changed() => return,
                Ok(()) = self.watch.contents.changed() => {
                    self.must_read |= self.has_other_version();
                    if self.must_read {
                        return;
                    }
                }
                Some(result) = self.guards.answers.recv() => {
                    let has_confirmed =
                        matches!(&result.answer, Answer::Report(it) if !it.confirmed.is_empty());
                    self.record_poll(result);
                    if has_confirmed {
                        return;
                    }
                }
            }
        }
    }

    fn has_other_version(&self) -> bool {
        let contents = self.watch.contents.borrow();
        let known = self.metadata.as_ref().map(|it| &it.resource_version);
        contents.items.values().next() != known
    }

    fn record_found(&mut self, found: Found) {
        self.assigner.record_stored(found.stored, time_since_boot());
        self.metadata = found.metadata;
        self.must_read = false;
    }

    fn record_poll(&mut self, result: PollResult) {
        self.assigner
            .record_answer(&result.instance, result.answer, result.at);
    }
}
