//! The `LoadLevel` condition.

use crate::api::conditions::{Explanation, Reason};
use crate::api::{RingSpec, describe};
use crate::operator::load::reading::Collecting;
use crate::operator::load::summary::LoadSummary;

pub fn load_level(summary: &LoadSummary, spec: &RingSpec, ring_name: &str) -> Explanation {
    let mut explanation = match (summary.state, &summary.figures) {
        (Collecting::Counting, Some(figures)) => describe::load(figures, spec),
        (Collecting::Counting, None) => Reason::Measuring
            .with_message("nothing moves for the sake of load until there are enough counts"),
        (Collecting::TooLittleTraffic, _) => Reason::TooLittleTraffic.with_message(
            "members get under one request a second on average, which is too little to tell",
        ),
        (Collecting::NoSidecars, _) => Reason::NoSidecars.with_message(format!(
            "no sidecar was found to count requests; give the callers' pods the label \
             ringway.dev/inject: {ring_name}, and name the admin port of a sidecar that was added \
             by hand ringway-admin"
        )),
        (Collecting::CountsMissing, _) => Reason::CountsMissing.with_message(
            "too many counts are missing, so nothing moves for the sake of load; let the operator \
             reach the sidecars' admin ports, and restart those that are too old",
        ),
    };
    if let Some(silent) = &summary.silent {
        explanation.message += &format!(
            ". The sidecars of {} give no counts ({}: {})",
            silent.names, silent.first_pod, silent.first_cause
        );
    }
    explanation
}
