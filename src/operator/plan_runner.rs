//! Runs the planner off the main thread, and not at all while its last answer still holds.

use super::decide::table::{self, Decision, Inputs};
use crate::plan::{Error, Report};
use crate::ring::Millis;

#[derive(Default)]
pub struct PlanRunner {
    /// The last plan, if it changed nothing.
    idle_plan: Option<IdlePlan>,
}

struct IdlePlan {
    inputs: Inputs,
    report: Report,
}

impl PlanRunner {
    pub async fn decide(&mut self, inputs: Inputs, now: Millis) -> Result<Decision, Error> {
        if let Some(idle) = &self.idle_plan
            && table::still_holds(&idle.inputs, &idle.report, &inputs, now)
        {
            return Ok(Decision {
                layout: inputs.layout,
                report: idle.report.clone(),
                is_new_version: false,
            });
        }

        let planning = tokio::task::spawn_blocking(move || (table::decide(&inputs, now), inputs));
        let (decision, inputs) = planning
            .await
            .map_err(|panic| Error::Unsound(panic.to_string()))?;
        let decision = decision?;

        self.idle_plan = (!decision.is_new_version).then(|| IdlePlan {
            inputs,
            report: decision.report.clone(),
        });
        Ok(decision)
    }
}
