//! Words for what is wrong with pods, and for what had to be assumed of them.

use super::pods::GivenPod;
use super::scope::STAND_IN_ADDRESS;
use super::workloads::Workloads;
use crate::api::membership::{PodProblem, PodProblemKind};
use crate::api::{Labels, RingSpec, describe};
use crate::cli::input::account::{Note, NoteReason};
use std::collections::{BTreeMap, BTreeSet};

const MAX_NAMES: usize = 3;

pub struct Notes<'a> {
    pub spec: &'a RingSpec,
    pub given: &'a BTreeMap<String, GivenPod<'a>>,
    pub workloads: &'a Workloads,
    pub nodes: &'a BTreeMap<&'a str, &'a Labels>,
    pub nodes_are_forbidden: bool,
    pub problems: &'a [PodProblem],
}

impl Notes<'_> {
    pub fn about_pods(&self) -> Vec<Note> {
        let problems = self.problems.iter();
        problems.filter_map(|one| self.problem(one)).collect()
    }

    /// The status's words take for granted that each pod has a Node, and that it was seen.
    fn problem(&self, problem: &PodProblem) -> Option<Note> {
        let mut note = Note::from(describe::problem(problem, self.spec));
        let PodProblemKind::MissingTopology(tier) = &problem.kind else {
            return Some(note);
        };
        // The pods from templates have one note for them all.
        let pod = &self.given.get(&problem.pod)?.pod;
        let cause = match pod.node.as_deref() {
            Some(node) if self.nodes.contains_key(node) => return Some(note),
            Some(node) if self.nodes_are_forbidden => {
                format!("you may not list Nodes, so those of {node} are not known")
            }
            Some(node) => {
                format!("its Node {node} was not given (add `kubectl get nodes -o yaml`)")
            }
            None => "names no Node".to_owned(),
        };
        note.message = format!(
            "pod {} has no {tier} label, and {cause}; it keeps its last one, or else shares a \
             domain with all that have none",
            pod.name
        );
        Some(note)
    }

    pub fn about_assumptions(&self) -> Vec<Note> {
        let notes = self.templates().into_iter().chain(self.addresses());
        notes.collect()
    }

    fn templates(&self) -> Option<Note> {
        let expanded = &self.workloads.expanded;
        if expanded.is_empty() {
            return None;
        }
        let mut message = format!(
            "the pods of {} come from templates; each is taken to be Ready, and a new one to have \
             a node to itself unless its template says otherwise",
            describe::names(expanded.iter().map(String::as_str))
        );

        let from_templates = self.problems.iter();
        let from_templates = from_templates.filter(|one| !self.given.contains_key(&one.pod));
        let unknown_tiers: BTreeSet<&str> = from_templates
            .filter_map(|problem| match &problem.kind {
                PodProblemKind::MissingTopology(tier) => Some(tier.as_str()),
                _ => None,
            })
            .collect();
        if !unknown_tiers.is_empty() {
            message += &format!(
                "; those whose {} is left to the scheduler share one domain here",
                describe::names(unknown_tiers)
            );
        }
        Some(NoteReason::PodsFromTemplates.with_message(message))
    }

    fn addresses(&self) -> Option<Note> {
        let blanked = self.given.values();
        let blanked = blanked.filter(|given| given.has_stand_in_address && given.pod.is_up());
        let pods = blanked.map(|given| &given.pod).chain(&self.workloads.pods);
        let names: Vec<&str> = pods.map(|pod| pod.name.as_str()).collect();
        if names.is_empty() {
            return None;
        }
        Some(NoteReason::AddressesMissing.with_message(format!(
            "no address is known for {}, so {STAND_IN_ADDRESS} stands in; placement is the same, \
             but a sidecar cannot route by this plan",
            describe::first_names(names, MAX_NAMES)
        )))
    }
}
