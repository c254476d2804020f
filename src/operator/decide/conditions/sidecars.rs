//! The `SidecarsCurrent` condition.

use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::operator::state::sidecars::SidecarReleases;
use std::collections::BTreeSet;

/// `fields` is those of the spec that a sidecar may not know.
pub fn sidecars_current(fields: &[&str], releases: &SidecarReleases) -> Explanation {
    let mut too_old = BTreeSet::new();
    let mut unknown_fields = BTreeSet::new();
    let mut unreachable = Vec::new();
    for (pod, answer) in releases {
        match answer {
            Ok(release) => {
                for &field in fields.iter().filter(|field| !release.knows(field)) {
                    too_old.insert(pod.as_str());
                    unknown_fields.insert(field);
                }
            }
            Err(error) => unreachable.push((pod.as_str(), error)),
        }
    }

    if !too_old.is_empty() {
        return Reason::SidecarsTooOld.with_message(format!(
            "the sidecars of {} are too old for {}, and route without that or by outdated \
             endpoints; restart those pods",
            describe::names(too_old),
            describe::names(unknown_fields)
        ));
    }
    let fields = describe::names(fields.iter().copied());
    if let Some((first_pod, error)) = unreachable.first() {
        return Reason::SidecarsUnreachable.with_message(format!(
            "the sidecars of {} could not be asked whether they know {fields} ({first_pod}: \
             {error}); let the operator reach their admin ports",
            describe::names(unreachable.iter().map(|&(pod, _)| pod))
        ));
    }
    Reason::AllFieldsKnown.with_message(format!("every labelled pod's sidecar knows {fields}"))
}
