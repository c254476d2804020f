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
    _task: OwnedTask,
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
            _task: thread::spawn(task.run(sender)),
            _series: series,
        }
    }

    /// Counts for another ring, or for other partitions, say nothing of this table.
    pub fn fits(&self, layout: &Layout) -> bool {
        self.table.id == layout.id && self.table.partitions == layout.table.partitions()
    }

    pub fn follow(&self, spec: &RingSpec, layout: &Layout) {
        self.settings.send_replace(Settings::new(spec, layout));
    }
}
