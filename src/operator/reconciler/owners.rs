//! Under `exclusive`: runs the task that keeps the record of owners. It is a task of its own, so
//! that a failover waits for no plan.

mod record;
mod task;

use crate::operator::client::{Error, RingClient};
use crate::operator::state::fault::{Fault, Impact};
use crate::ownership::inputs::Inputs;
use crate::ownership::summary::Summary;
use crate::service::OwnedTask;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::timeout;

const NEW_TABLE_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct OwnersReconciler(Option<Running>);

struct Running {
    inputs: watch::Sender<Inputs>,
    status: watch::Receiver<task::TaskStatus>,
    _task: OwnedTask,
}

impl OwnersReconciler {
    /// Resolves when there is something new to report.
    pub async fn changed(&mut self) {
        if let Some(running) = &mut self.0
            && running.status.changed().await.is_ok()
        {
            return;
        }
        std::future::pending().await
    }

    /// Starts the task, if it does not run yet.
    pub fn follow(&mut self, client: &Arc<RingClient>, inputs: Inputs) {
        if let Some(running) = &self.0 {
            if *running.inputs.borrow() != inputs {
                running.inputs.send_replace(inputs);
            }
            return;
        }
        let (inputs, input_changes) = watch::channel(inputs);
        let (reporter, status) = watch::channel(task::TaskStatus::default());
        self.0 = Some(Running {
            inputs,
            status,
            _task: OwnedTask::spawn(task::run(client.clone(), input_changes, reporter)),
        });
    }

    pub fn stop(&mut self, client: &RingClient) {
        if self.0.take().is_some() {
            client.metrics.record_owners(None);
        }
    }

    /// Guards go on serving by leases until the record is gone.
    pub async fn delete_record(&self, client: &RingClient) -> Result<(), Error> {
        record::delete(client).await
    }

    /// `None` until the task has read or written a record.
    pub fn summary(&self) -> Option<Summary> {
        self.0.as_ref()?.status.borrow().summary.clone()
    }

    /// Gives the task a moment to look at a new table. Otherwise the status could show that table
    /// with every owner in its place, and a script that waits for that would go on too soon.
    pub async fn wait_for_table(&self, version: u64) {
        let Some(running) = &self.0 else { return };
        let mut status = running.status.clone();
        let has_looked = status.wait_for(|status| {
            let summary = status.summary.as_ref();
            summary.is_none_or(|summary| summary.table_version == version)
        });
        let _ = timeout(NEW_TABLE_WAIT, has_looked).await;
    }

    pub fn fault(&self) -> Option<Fault> {
        let status = self.0.as_ref()?.status.borrow();
        Some(Fault::new(status.outage.as_ref()?, Impact::Routing))
    }
}
