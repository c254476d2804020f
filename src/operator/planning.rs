//! Runs the planner off the main thread, and not at all while its last answer still holds.

use crate::plan::{self, Candidate, Error, Report, Spec, State};
use crate::ring::{Layout, Millis};
use std::sync::Arc;

#[derive(Default)]
pub struct Planner {
    last: Option<Unchanged>,
}

/// A plan that changed nothing, and its inputs.
struct Unchanged {
    layout: Arc<Layout>,
    candidates: Vec<Candidate>,
    spec: Spec,
    report: Report,
}

impl Unchanged {
    fn still_holds(
        &self,
        layout: &Layout,
        candidates: &[Candidate],
        spec: &Spec,
        now: Millis,
    ) -> bool {
        // With no move left, it makes no difference who is up.
        let alike = |(a, b): (&Candidate, &Candidate)| {
            let gone = a.state == State::Gone || b.state == State::Gone;
            a == b || (a.member == b.member && self.report.is_balanced() && !gone)
        };
        (&self.layout.id, self.layout.version) == (&layout.id, layout.version)
            && self.spec == *spec
            && self.report.next_step_at.is_none_or(|due| now < due)
            && self.candidates.len() == candidates.len()
            && self.candidates.iter().zip(candidates).all(alike)
    }
}

impl Planner {
    pub async fn step(
        &mut self,
        layout: &Arc<Layout>,
        candidates: &[Candidate],
        spec: Spec,
        now: Millis,
    ) -> Result<(Arc<Layout>, Report), Error> {
        if let Some(last) = self
            .last
            .as_ref()
            .filter(|last| last.still_holds(layout, candidates, &spec, now))
        {
            return Ok((layout.clone(), last.report.clone()));
        }
        let (previous, candidates) = (layout.clone(), candidates.to_vec());
        let work = tokio::task::spawn_blocking(move || {
            (
                plan::plan(&previous, &candidates, &spec, now),
                candidates,
                spec,
            )
        });
        let (plan, candidates, spec) = work
            .await
            .map_err(|panic| Error::Unsound(panic.to_string()))?;
        let plan = plan?;
        let unchanged = plan.layout.version == layout.version;
        self.last = unchanged.then(|| Unchanged {
            layout: layout.clone(),
            candidates,
            spec,
            report: plan.report.clone(),
        });
        Ok((
            if unchanged {
                layout.clone()
            } else {
                Arc::new(plan.layout)
            },
            plan.report,
        ))
    }
}
