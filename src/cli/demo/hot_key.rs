//! The demo's last act: a key turns hot, and the ring levels it by the proxy's own counts.

use super::scenario::Scenario;
use super::traffic::{self, HOT_KEY, HOT_PERCENT};
use crate::api::spec::Load;
use crate::cli::error::{Error, failed};
use crate::plan::{LoadVerdict, Report, Traffic};
use crate::ring::Ring;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// With fewer, the planner would put too much of the imbalance down to chance.
const MIN_REQUESTS: f64 = 8000.0;
const MAX_COUNTING_TIME: Duration = Duration::from_secs(60);
const MAX_STEPS: usize = 6;

pub async fn run(scenario: &mut Scenario<'_>, admin: SocketAddr) -> Result<(), Error> {
    scenario.print(&format!(
        "\n5. With load set in place of handoff, {HOT_KEY} turns hot: \
        it gets {HOT_PERCENT}% of the requests.\n"
    ))?;
    let spec = &mut scenario.cluster.spec;
    spec.handoff = None;
    spec.load = Some(Load {
        max_replicas: Some(spec.replicas + 1),
        ..Load::default()
    });
    scenario.traffic.heat_one_key();
    scenario.cluster.step()?;
    scenario.print_shares().await?;

    scenario
        .print("\n   The ring levels the load, by the requests that the proxy has counted.\n")?;
    level(scenario, admin).await?;
    scenario.print("")?;
    scenario.print_shares().await
}

async fn level(scenario: &mut Scenario<'_>, admin: SocketAddr) -> Result<(), Error> {
    let interval = scenario.cluster.spec.rebalance.interval.to_std();
    for _ in 0..MAX_STEPS {
        let counted = timeout(MAX_COUNTING_TIME, enough_traffic(admin)).await;
        let counted = counted.map_err(|_| failed("the proxy has counted too few requests"))??;
        scenario.cluster.traffic = Some(counted.into());

        let report = scenario.cluster.step()?.report;
        if report.moves + report.primary_changes > 0 {
            scenario.print(&progress_line(&report, &scenario.cluster.ring))?;
        }
        let verdict = report.load.map(|load| load.verdict);
        if verdict != Some(LoadVerdict::Levelling) {
            break;
        }
        sleep(interval).await;
    }
    Ok(())
}

/// All that the proxy has counted, once that is enough to plan by.
async fn enough_traffic(admin: SocketAddr) -> Result<Traffic, Error> {
    loop {
        // Each call pauses first.
        if let Some(counts) = traffic::read_counts(admin).await? {
            let mut counted = Traffic::none(counts.reads.len());
            counted.add_counts(&counts, 1.0);
            if counted.total() >= MIN_REQUESTS {
                return Ok(counted);
            }
        }
    }
}

fn progress_line(report: &Report, ring: &Ring) -> String {
    let Report {
        moves,
        primary_changes,
        ..
    } = report;
    let mut line = format!("   {moves:3} moves, {primary_changes:3} changes of primary");

    let key = HOT_KEY.as_bytes();
    if ring.layout.is_widened(ring.partition(key)) {
        let members = ring.members(key).count();
        line += &format!("; {HOT_KEY} is widened to {members} members");
    }
    if let Some(load) = &report.load {
        line += &format!("; busiest: {:.2} x its share", load.busiest);
    }
    line
}
