//! Decides which StatefulSets and Deployments stand for their pods, and counts them all.

use super::expansion;
use super::pods::GivenPod;
use super::scope::Scope;
use crate::api::membership::StatefulSet;
use crate::api::pod::Pod;
use crate::cli::error::{Error, failed};
use crate::cli::input::account::{Account, NoteReason, Outcome};
use crate::cli::input::objects::{Kind, Workload};
use crate::ring::MAX_MEMBERS;
use kube::ResourceExt;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Workloads {
    pub stateful_sets: BTreeMap<String, StatefulSet>,
    /// Those of the workloads that stand for their pods.
    pub pods: Vec<Pod>,
    /// Such as `StatefulSet cache (3)`, for each of those workloads.
    pub expanded: Vec<String>,
}

impl Workloads {
    pub fn new(
        all: &[Workload],
        given: &BTreeMap<String, GivenPod<'_>>,
        scope: &Scope<'_>,
        account: &mut Account,
    ) -> Result<Self, Error> {
        let mut workloads = Self::default();
        for workload in distinct(all, scope, account) {
            if workload.kind == Kind::StatefulSet {
                let set = StatefulSet::new(&workload.object);
                let name = workload.object.name_any();
                workloads.stateful_sets.insert(name, set);
            }
            match workloads.add(workload, given, scope, account)? {
                Outcome::Used => account
                    .objects
                    .add(Outcome::Used, &format!("{:?}", workload.kind)),
                outcome => account.objects.add(outcome, &workload.title()),
            }
        }
        Ok(workloads)
    }

    fn add(
        &mut self,
        workload: &Workload,
        given: &BTreeMap<String, GivenPod<'_>>,
        scope: &Scope<'_>,
        account: &mut Account,
    ) -> Result<Outcome, Error> {
        let title = workload.title();
        let is_own = |given: &&GivenPod<'_>| workload.owns(&given.pod, given.object);
        let own_pods = given.values().filter(is_own).count();
        let is_selected = workload.is_selected_by(&scope.spec.selector);
        if own_pods == 0 && !is_selected {
            return Ok(scope.why_not_selected(&workload.pod_labels()));
        }

        // In a cluster's own listing, a workload that has no pods really has none.
        let has_running_pods = given.values().any(|given| !given.object.status.is_empty());
        let is_listed = workload.file_name.is_none() || workload.is_live() && has_running_pods;
        let wanted = workload.object.spec.ordinals().len();
        if own_pods > 0 || is_listed {
            if is_selected && own_pods < wanted {
                account
                    .other_notes
                    .push(NoteReason::PodsNotGiven.with_message(format!(
                    "{title} wants {wanted} pods, and has {own_pods} here; the others are not added"
                )));
            }
            // A StatefulSet still tells which of its pods will return.
            let is_used = workload.kind == Kind::StatefulSet;
            return Ok(if is_used {
                Outcome::Used
            } else {
                Outcome::PodsGiven
            });
        }

        if wanted == 0 {
            return Ok(Outcome::NoPods);
        }
        if self.pods.len() + wanted > MAX_MEMBERS {
            return Err(failed(format_args!(
                "{title} has {wanted} replicas, and a ring can have {MAX_MEMBERS} members in all"
            )));
        }
        let template = workload.template.as_ref().map_err(|problem| {
            let file_name = workload.file_name.as_deref().unwrap_or_default();
            failed(format_args!("{file_name}: {title}: {problem}"))
        })?;
        self.pods.extend(expansion::pods(workload, template, scope));
        self.expanded.push(format!("{title} ({wanted})"));
        Ok(Outcome::Used)
    }
}

/// The last of each name in the namespace. The others are counted.
fn distinct<'a>(
    all: &'a [Workload],
    scope: &Scope<'_>,
    account: &mut Account,
) -> Vec<&'a Workload> {
    let mut by_title = BTreeMap::new();
    for workload in all {
        let title = workload.title();
        if !scope.has_namespace(workload.namespace()) {
            let name = format!("{title} in {}", workload.namespace().unwrap_or_default());
            account.objects.add(Outcome::OtherNamespace, &name);
            continue;
        }
        let Some(earlier) = by_title.insert(title.clone(), workload) else {
            continue;
        };
        account.objects.add(Outcome::Repeated, &title);

        let selector = &scope.spec.selector;
        let matters = earlier.is_selected_by(selector) || workload.is_selected_by(selector);
        let differs = StatefulSet::new(&earlier.object) != StatefulSet::new(&workload.object);
        if let (Some(ignored), Some(used)) = (&earlier.file_name, &workload.file_name)
            && matters
            && differs
        {
            let message = format!("{title} differs in {ignored} and {used}; the latter counts");
            let note = NoteReason::DifferentCopies.with_message(message);
            account.other_notes.push(note);
        }
    }
    by_title.into_values().collect()
}
