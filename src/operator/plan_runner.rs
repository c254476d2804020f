//! Runs the planner off the main thread, and not at all while its last answer still holds.

use super::decide::table::{self, Decision, Inputs};
use crate::plan::{Error, Report};
use crate::ring::Millis;
use std::time::{Duration, Instant};
use std::{future, sync::Arc};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

/// A pass waits no longer for a plan, so that addresses are published however slow it is.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A plan that no pass could take up within this time is made again, as the members have moved on.
const STALE_AFTER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct PlanRunner {
    running: Option<RunningPlan>,
    finished: Option<FinishedPlan>,
    /// The last plan, if it changed nothing.
    idle: Option<IdlePlan>,
}

struct RunningPlan {
    inputs: Arc<Inputs>,
    task: JoinHandle<(Result<Decision, Error>, Instant)>,
}

struct FinishedPlan {
    inputs: Arc<Inputs>,
    result: Result<Decision, Error>,
    at: Instant,
}

struct IdlePlan {
    inputs: Arc<Inputs>,
    report: Report,
}

impl PlanRunner {
    /// `None` while a slow plan runs. A later call returns its result, though that was planned
    /// from this call's inputs.
    pub async fn decide(
        &mut self,
        mut inputs: Inputs,
        now: Millis,
    ) -> Option<Result<Decision, Error>> {
        if self.running.is_some() {
            return None;
        }
        self.finished.take_if(|plan| {
            plan.at.elapsed() > STALE_AFTER || !plan.inputs.start_from_same_table(&inputs)
        });
        // Estimates may come faster than slow plans end, and then none would ever hold.
        if let Some(finished) = &self.finished
            && finished.inputs.traffic.is_some()
            && inputs.traffic.is_some()
        {
            inputs.traffic.clone_from(&finished.inputs.traffic);
        }
        match self.take_finished() {
            // Whether there is still nothing to do depends on the newer inputs.
            Some(Ok(decision)) if !decision.is_new_version => {}
            Some(result) => return Some(result),
            None => {}
        }

        if let Some(idle) = &self.idle
            && table::still_holds(&idle.inputs, &idle.report, &inputs, now)
        {
            return Some(Ok(Decision {
                layout: inputs.layout,
                report: idle.report.clone(),
                is_new_version: false,
            }));
        }

        let inputs = Arc::new(inputs);
        let task_inputs = inputs.clone();
        let task = spawn_blocking(move || (table::decide(&task_inputs, now), Instant::now()));
        self.running = Some(RunningPlan { inputs, task });
        timeout(LONGEST_WAIT, self.finish()).await.ok()?;
        self.take_finished()
    }

    /// Resolves when the plan that is running ends, and never if none is.
    pub async fn finish(&mut self) {
        let Some(running) = &mut self.running else {
            return future::pending().await;
        };
        let joined = (&mut running.task).await;
        let (result, at) =
            joined.unwrap_or_else(|panic| (Err(Error::Unsound(panic.to_string())), Instant::now()));
        let inputs = running.inputs.clone();
        self.finished = Some(FinishedPlan { inputs, result, at });
        self.running = None;
    }

    fn take_finished(&mut self) -> Option<Result<Decision, Error>> {
        let FinishedPlan { inputs, result, .. } = self.finished.take()?;
        self.idle = match &result {
            Ok(decision) if !decision.is_new_version => Some(IdlePlan {
                inputs,
                report: decision.report.clone(),
            }),
            _ => None,
        };
        Some(result)
    }
}
