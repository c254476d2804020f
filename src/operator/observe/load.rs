//! Collects the sidecars' counts of requests, beside the passes. `operator/load.rs` decides what
//! they come to.

mod call;
mod task;
mod thread;

use super::sidecars::SidecarPods;
use crate::api::RingSpec;
use crate::operator::client::RingClient;
use crate::operator::load::answer::CountedTable;
use crate::operator::load::reading::Reading;
use crate::operator::metrics::DropSeries;
use crate::ring::Layout;
use crate::service::OwnedTask;
use task::{CollectorTask, Settings};
use tokio::sync::watch;

/// Collects for one table, until it is dropped.
pub struct LoadCollector {
    table: CountedTable,
    settings: watch::Sender<Settings>,
    pub readings: watch::Receiver<Reading>,
    task: OwnedTask,
    _series: DropSeries,
}

impl LoadCollector {
    pub fn start(client: &RingClient, pods: SidecarPods, spec: &RingSpec, layout: &Layout) -> Self {
        let table = CountedTable {
            id: layout.id.clone(),
            partitions: layout.table.partitions(),
        };
        let series = client.metrics.drop_series();
        let (settings, settings_receiver) = watch::channel(Settings::new(spec, layout));
        let (sender, readings) = watch::channel(Reading::default());
        let task = CollectorTask {
            namespace: client.identity.namespace.clone(),
            table: table.clone(),
            reader: format!("{:016x}", fastrand::u64(..)),
            pods,
            settings: settings_receiver,
            dropped: series.counters(),
        };
        Self {
            table,
            settings,
            readings,
            task: thread::spawn(task.run(sender)),
            _series: series,
        }
    }

    /// False once its task has ended, or its counts are for another ring or other partitions.
    pub fn serves(&self, layout: &Layout) -> bool {
        !self.task.is_finished()
            && self.table.id == layout.id
            && self.table.partitions == layout.table.partitions()
    }

    pub fn follow(&self, spec: &RingSpec, layout: &Layout) {
        self.settings.send_replace(Settings::new(spec, layout));
    }
}
