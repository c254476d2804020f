//! Which spec to work by. Invalid routing gives way to the last good one; any other invalid field
//! stops work on the Ring.

use crate::api::RingSpec;
use crate::api::conditions::{Explanation, Reason};
use crate::api::validate::{self, FieldError};
use crate::operator::state::published::PublishedRing;
use crate::operator::state::ring::ObservedRing;

#[derive(Debug)]
pub struct EffectiveSpec {
    pub spec: RingSpec,
    /// Why the Ring's own `routing` is not in force, if it is not.
    pub ignored_routing: Option<Explanation>,
}

/// The error says why there is no spec to work by.
pub fn decide(
    ring: &ObservedRing,
    published: &PublishedRing,
) -> Result<EffectiveSpec, Explanation> {
    let mut spec = match &ring.spec {
        Ok(spec) => spec.clone(),
        Err(parse_error) => return Err(Reason::InvalidSpec.with_message(parse_error)),
    };
    if let Some(problems) = list(&validate::placement(&spec)) {
        return Err(Reason::InvalidSpec.with_message(problems));
    }

    let endpoints = published.endpoints.as_deref();
    let published_routing = endpoints.map(|endpoints| &endpoints.routing);
    let mut ignored_routing = None;
    if published_routing != Some(&spec.routing)
        && let Some(problems) = list(&validate::routing(&spec.routing))
    {
        let Some(last_good) = published_routing else {
            return Err(Reason::InvalidRouting.with_message(problems));
        };
        spec.routing = last_good.clone();
        let message = format!("{problems}; the last good routing stays");
        ignored_routing = Some(Reason::InvalidRouting.with_message(message));
    }

    Ok(EffectiveSpec {
        spec,
        ignored_routing,
    })
}

/// The problems on one line, if there are any.
fn list(problems: &[FieldError]) -> Option<String> {
    if problems.is_empty() {
        return None;
    }
    let sentences: Vec<String> = problems.iter().map(FieldError::to_string).collect();
    Some(sentences.join("; "))
}
