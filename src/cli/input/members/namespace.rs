//! Chooses the one namespace that a ring's pods are taken from.

use super::scope::Scope;
use crate::api::{describe, selector::Selector};
use crate::cli::error::{Error, failed};
use crate::cli::input::account::{Note, NoteReason};
use crate::cli::input::objects::Objects;
use kube::ResourceExt;
use std::collections::BTreeSet;

/// What says which namespace is meant.
#[derive(Default)]
pub struct NamespaceHints {
    pub flag: Option<String>,
    pub of_ring: Option<String>,
    /// With `--from ring/NAME`.
    pub of_cluster: Option<String>,
}

impl NamespaceHints {
    /// `None` if nothing names a namespace.
    pub fn choose(&self, objects: &Objects, selector: &Selector) -> Result<Option<String>, Error> {
        let with_pods = with_selected_pods(objects, selector);
        let has_pods = |hint: &&String| with_pods.contains(hint.as_str());

        // With both, the flag may be only for finding the live ring.
        let stated = || self.flag.iter().chain(&self.of_ring);
        let chosen = stated().find(has_pods).or(stated().next());
        if let Some(namespace) = chosen.or(self.of_cluster.as_ref().filter(has_pods)) {
            return Ok(Some(namespace.clone()));
        }

        if with_pods.len() > 1 {
            return Err(failed(format_args!(
                "the Ring names no namespace, and selects pods in several ({}); pick one with -n",
                describe::names(with_pods)
            )));
        }
        Ok(with_pods.first().map(|&namespace| namespace.to_owned()))
    }

    /// A note, if the pods are not from the namespace of `-n`.
    pub fn overruled_flag(&self, chosen: Option<&str>) -> Option<Note> {
        let (flag, chosen) = self.flag.as_deref().zip(chosen)?;
        (flag != chosen).then(|| {
            NoteReason::OtherNamespaces.with_message(format!(
                "-n names {flag}, which has no selected pod in the input, so the pods are from the \
                 Ring's own namespace, {chosen}"
            ))
        })
    }
}

/// A note, if the Ring would select pods in other namespaces than the one that was chosen.
pub fn left_out(objects: &Objects, scope: &Scope<'_>) -> Option<Note> {
    let mut others = with_selected_pods(objects, &scope.spec.selector);
    others.retain(|&namespace| !scope.has_namespace(Some(namespace)));
    if others.is_empty() {
        return None;
    }
    Some(NoteReason::OtherNamespaces.with_message(format!(
        "the selector also matches pods in {}, which are left out; -n picks another namespace",
        describe::names(others)
    )))
}

/// Those of the selected pods. If there are none, those of the workloads that would make some.
fn with_selected_pods<'a>(objects: &'a Objects, selector: &Selector) -> BTreeSet<&'a str> {
    let pods = objects.pods.iter();
    let selected = pods.filter(|pod| selector.matches(pod.labels()) && !pod.status.is_empty());
    let of_pods: BTreeSet<&str> = selected
        .filter_map(|pod| pod.metadata.namespace.as_deref())
        .collect();
    if !of_pods.is_empty() {
        return of_pods;
    }
    let workloads = objects.workloads.iter();
    let selected = workloads.filter(|workload| workload.is_selected_by(selector));
    selected.filter_map(|one| one.namespace()).collect()
}
