//! Which spec to work by. What is invalid gives way to what was last valid, so that addresses are
//! still published.

use crate::api::RingSpec;
use crate::api::conditions::{Explanation, Reason};
use crate::api::validate::{self, FieldError};
use crate::operator::state::published::PublishedRing;
use crate::operator::state::ring::ObservedRing;

#[derive(Debug)]
pub struct EffectiveSpec {
    pub spec: RingSpec,
    /// Why the Ring's own spec, or its `routing`, is not in force.
    pub ignored: Option<Explanation>,
}

/// The error says why there is no spec to work by.
pub fn decide(
    ring: &ObservedRing,
    published: &PublishedRing,
) -> Result<EffectiveSpec, Explanation> {
    let mut spec = match &ring.spec {
        Ok(spec) => spec.clone(),
        Err(parse_error) => return last_valid_spec(published, parse_error),
    };
    if let Some(problems) = list(&validate::placement(&spec)) {
        return last_valid_spec(published, &problems);
    }

    let endpoints = published.endpoints.as_deref();
    let published_routing = endpoints.map(|endpoints| &endpoints.routing);
    let mut ignored = None;
    if published_routing != Some(&spec.routing)
        && let Some(problems) = list(&validate::routing(&spec.routing))
    {
        let Some(last_good) = published_routing else {
            return Err(Reason::InvalidRouting.with_message(problems));
        };
        spec.routing = last_good.clone();
        // The other fields were checked against a `read` and a `write` that are not in force.
        if !validate::placement(&spec).is_empty() {
            return last_valid_spec(published, &problems);
        }
        let message = format!("{problems}; the last good routing stays");
        ignored = Some(Reason::InvalidRouting.with_message(message));
    }

    Ok(EffectiveSpec { spec, ignored })
}

fn last_valid_spec(
    published: &PublishedRing,
    problems: &str,
) -> Result<EffectiveSpec, Explanation> {
    let Some(spec) = &published.spec else {
        return Err(Reason::InvalidSpec.with_message(problems));
    };
    let message = format!("{problems}; the last good spec stays");
    Ok(EffectiveSpec {
        spec: spec.clone(),
        ignored: Some(Reason::InvalidSpec.with_message(message)),
    })
}

/// The other namespaces that may read the ring. A mistake elsewhere in the spec must not keep one
/// in that was taken off the list.
pub fn caller_namespaces<'a>(ring: &'a ObservedRing, published: &'a PublishedRing) -> &'a [String] {
    let written = ring.spec.as_ref().ok();
    let valid = written.filter(|spec| validate::callers(spec).is_empty());
    let spec = valid.or(published.spec.as_ref());
    spec.map_or(&[], RingSpec::caller_namespaces)
}

/// Reads the spec that was stored with the endpoints, unless someone has spoilt it.
pub fn parse_stored(json: &str) -> Option<RingSpec> {
    let spec: RingSpec = serde_json::from_str(json).ok()?;
    let is_valid =
        validate::placement(&spec).is_empty() && validate::routing(&spec.routing).is_empty();
    is_valid.then_some(spec)
}

/// The problems on one line, if there are any.
fn list(problems: &[FieldError]) -> Option<String> {
    if problems.is_empty() {
        return None;
    }
    let sentences: Vec<String> = problems.iter().map(FieldError::to_string).collect();
    Some(sentences.join("; "))
}
