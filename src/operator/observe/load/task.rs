//! Runs round after round of calls, and publishes a reading after each sweep.

use super::call;
use crate::api::RingSpec;
use crate::cluster::reflector::Health;
use crate::operator::load::aggregator::Aggregator;
use crate::operator::load::answer::{CountedTable, NoCounts};
use crate::operator::load::limits;
use crate::operator::load::reading::Reading;
use crate::operator::load::sweep::Sweep;
use crate::operator::metrics::DropCounters;
use crate::operator::observe::sidecars::SidecarPods;
use crate::ring::Layout;
use crate::ring::load::Counts;
use futures::{StreamExt, stream};
use std::{net::SocketAddr, time::Duration};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

/// What may change without a new start.
#[derive(Clone, Copy)]
pub struct Settings {
    round_period: Duration,
    members_with_weight: usize,
}

impl Settings {
    pub fn new(spec: &RingSpec, layout: &Layout) -> Self {
        let with_weight = layout.members.iter().filter(|member| member.weight > 0.0);
        Self {
            round_period: limits::round_period(spec.rebalance.interval.to_std()),
            members_with_weight: with_weight.count(),
        }
    }
}

pub struct CollectorTask {
    pub namespace: String,
    pub table: CountedTable,
    /// Sidecars count from this reader's last call, so it gets nothing that was another's.
    pub reader: String,
    pub pods: SidecarPods,
    pub settings: watch::Receiver<Settings>,
    pub dropped: DropCounters,
}

impl CollectorTask {
    pub async fn run(mut self, readings: watch::Sender<Reading>) {
        let first_list = self.pods.wait_for(|pods| pods.health == Health::Current);
        if first_list.await.is_err() {
            return;
        }

        let mut aggregator = Aggregator::default();
        let mut since_last_sweep = self.settings.borrow().round_period;
        loop {
            let began = Instant::now();
            let mut sweep = self.begin_sweep(since_last_sweep);

            let mut next_round_at = self.run_round(&mut sweep).await;
            while !sweep.has_asked_all() {
                sleep_until(next_round_at).await;
                next_round_at = self.run_round(&mut sweep).await;
            }

            self.forget_stopped_pods(&mut sweep);
            let members = self.settings.borrow().members_with_weight;
            let reading = aggregator.add(sweep, members);
            if *readings.borrow() != reading {
                readings.send_replace(reading);
            }
            sleep_until(next_round_at).await;
            since_last_sweep = began.elapsed();
        }
    }

    fn begin_sweep(&self, since_last: Duration) -> Sweep {
        let pods = self.pods.borrow();
        let running = pods.items.iter().filter(|(_, sidecar)| sidecar.is_some());
        let names = running.map(|(key, _)| key.name.clone());
        Sweep::new(names, self.table.partitions, since_last.as_secs_f64())
    }

    /// Returns when the next round is due.
    async fn run_round(&self, sweep: &mut Sweep) -> Instant {
        let began = Instant::now();
        let calls = stream::iter(sweep.next_round()).map(|pod| async move {
            let answer = self.ask(&pod).await;
            (pod, answer)
        });
        let mut calls = calls.buffer_unordered(limits::concurrent_calls(self.table.partitions));
        while let Some((pod, answer)) = calls.next().await {
            if let Some(cause) = answer.as_ref().err().and_then(NoCounts::drop_cause) {
                self.dropped.count(cause);
            }
            sweep.record(pod, answer);
        }
        began + self.settings.borrow().round_period
    }

    async fn ask(&self, pod: &str) -> Result<Counts, NoCounts> {
        let admin = self.admin_address(pod).ok_or(NoCounts::NotAsked)?;
        call::get_counts(admin, &self.reader, &self.table).await
    }

    /// It is looked up for each call, and only on a working watch, as addresses pass to other pods.
    fn admin_address(&self, pod: &str) -> Option<SocketAddr> {
        let pods = self.pods.borrow();
        let sidecar = pods.get(&self.namespace, pod)?.as_ref()?;
        (pods.health == Health::Current).then_some(sidecar.admin)
    }

    fn forget_stopped_pods(&self, sweep: &mut Sweep) {
        let pods = self.pods.borrow();
        let is_running = |pod: &str| matches!(pods.get(&self.namespace, pod), Some(Some(_)));
        sweep.keep_running(is_running);
    }
}
