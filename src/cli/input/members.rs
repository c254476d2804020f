//! Makes a ring's members of the objects, and says what became of each object.

mod expansion;
mod namespace;
mod notes;
mod pods;
mod scope;
mod workloads;

pub use namespace::NamespaceHints;
pub use scope::Scope;

use super::account::{Account, Outcome, Tally};
use super::objects::{Node, Objects};
use crate::api::Labels;
use crate::api::membership::{ClusterState, Membership};
use crate::api::pod::Pod;
use crate::cli::error::Error;
use crate::ring::{Endpoints, Millis};
use notes::Notes;
use std::collections::{BTreeMap, BTreeSet};
use workloads::Workloads;

/// `previous` is the endpoints that go with the scope's layout.
pub fn find(
    objects: &Objects,
    scope: &Scope<'_>,
    previous: &Endpoints,
    now: Millis,
    account: &mut Account,
) -> Result<Membership, Error> {
    let given = pods::relevant(&objects.pods, scope, &mut account.pods)?;
    let workloads = Workloads::new(&objects.workloads, &given, scope, account)?;
    let given_pods = given.values().map(|given| &given.pod);
    let all_pods: Vec<&Pod> = workloads.pods.iter().chain(given_pods).collect();
    let nodes = node_labels(&objects.nodes, &all_pods, &mut account.objects);

    let sets = &workloads.stateful_sets;
    let find_set = |name: &str| sets.get(name);
    let state = ClusterState {
        pods: all_pods.iter().map(|&pod| (&*pod.name, pod)).collect(),
        node_labels: &|name| nodes.get(name).copied(),
        stateful_sets: (!sets.is_empty()).then_some(&find_set),
        silent_guards: &BTreeSet::new(),
    };
    let membership = Membership::new(scope.spec, scope.layout, previous, &state, now);

    for (name, given) in &given {
        account.pods.add(given.outcome(scope, &membership), name);
    }
    for pod in &workloads.pods {
        let outcome = if pod.selected {
            pods::outcome_if_ready(pod, &membership, Outcome::UsedFromTemplate)
        } else {
            Outcome::NotSelected
        };
        account.pods.add(outcome, &pod.name);
    }

    let has_selected_pod = all_pods.iter().any(|pod| pod.selected);
    for workload in &objects.other_workloads {
        let is_selected = scope.spec.selector.matches(&workload.pod_labels);
        let outcome = if is_selected && !has_selected_pod {
            Outcome::NotExpanded
        } else {
            Outcome::OtherKind
        };
        account.objects.add(outcome, &workload.type_name);
    }

    let notes = Notes {
        spec: scope.spec,
        given: &given,
        workloads: &workloads,
        nodes: &nodes,
        nodes_are_forbidden: objects.nodes_are_forbidden,
        problems: &membership.problems,
    };
    account.pod_notes = notes.about_pods();
    account
        .other_notes
        .extend(namespace::left_out(objects, scope));
    account.other_notes.extend(notes.about_assumptions());
    Ok(membership)
}

/// By name. Of two Nodes with one name, the later counts.
fn node_labels<'a>(
    nodes: &'a [Node],
    pods: &[&Pod],
    tally: &mut Tally,
) -> BTreeMap<&'a str, &'a Labels> {
    let in_use: BTreeSet<&str> = pods.iter().filter_map(|pod| pod.node.as_deref()).collect();
    let mut labels = BTreeMap::new();
    for node in nodes {
        let name = node.name.as_str();
        if labels.insert(name, &node.labels).is_some() {
            tally.add(Outcome::Repeated, &format!("Node {name}"));
        } else if in_use.contains(name) {
            tally.add(Outcome::Used, "Node");
        } else {
            tally.add(Outcome::NoPods, &format!("Node {name}"));
        }
    }
    labels
}
