//! Finds the labelled pods in a document, and gives each its sidecar.
//!
//! A pod is known by its shape, wherever it is. That covers every workload and List, and custom
//! resources that hold pod templates.

use super::annotations::Annotations;
use super::manifest::{Edit, Node};
use super::pod::{Pod, SIDECAR, parse_fields};
use super::values::Settings;
use super::{sidecar, warnings};
use crate::api::is_label_value;
use crate::api::pod::INJECT_LABEL;

const LABEL: [&str; 3] = ["metadata", "labels", INJECT_LABEL];
const ANNOTATION: [&str; 3] = ["metadata", "annotations", INJECT_LABEL];

#[derive(Default)]
pub struct Report {
    pub labelled_pods: usize,
    /// Each starts with its object's kind and name.
    pub warnings: Vec<String>,
}

pub fn inject_all(
    document: &mut Node,
    settings: &Settings,
    report: &mut Report,
) -> Result<Edit, String> {
    let mut search = Search {
        settings,
        report,
        edit: Edit::Unchanged,
    };
    search.visit(document, &Owner::default())?;
    Ok(search.edit)
}

/// The nearest object around a node.
#[derive(Clone, Default)]
struct Owner {
    /// Such as `Deployment/web`.
    name: String,
    /// Whether the label is on the object itself, or was written there as an annotation.
    asks_for_sidecar: bool,
}

impl Owner {
    fn of(node: &Node) -> Option<Self> {
        let kind = node.text_at(&["kind"])?;
        let metadata = node.at(&["metadata"])?;
        let name = metadata.text_at(&["name"]);
        let name = name.or(metadata.text_at(&["generateName"]));
        Some(Self {
            name: format!("{kind}/{}", name.unwrap_or_default()),
            asks_for_sidecar: names_a_ring(node, &LABEL) || names_a_ring(node, &ANNOTATION),
        })
    }

    fn message(&self, text: &str) -> String {
        if self.name.is_empty() {
            return text.to_owned();
        }
        format!("{}: {text}", self.name)
    }
}

struct Search<'a> {
    settings: &'a Settings,
    report: &'a mut Report,
    edit: Edit,
}

impl Search<'_> {
    fn visit(&mut self, node: &mut Node, outer: &Owner) -> Result<(), String> {
        let own = Owner::of(node);
        let owner = own.as_ref().unwrap_or(outer);
        if matches!(node.at(&["spec", "containers"]), Some(Node::List(_))) {
            let visited = self.visit_pod(node, owner);
            return visited.map_err(|problem| owner.message(&problem));
        }

        match node {
            Node::Scalar(_) => {}
            Node::List(items) => {
                for item in items {
                    self.visit(item, owner)?;
                }
            }
            Node::Map(entries) => {
                for (_, value) in entries {
                    self.visit(value, owner)?;
                }
            }
        }
        Ok(())
    }

    fn visit_pod(&mut self, node: &mut Node, owner: &Owner) -> Result<(), String> {
        if node.at(&LABEL).is_none_or(Node::is_null) {
            if owner.asks_for_sidecar || names_a_ring(node, &ANNOTATION) {
                let advice = "ringway.dev/inject works only as a label of a pod or pod template";
                self.report.warnings.push(owner.message(advice));
            }
            return Ok(());
        }
        if !names_a_ring(node, &LABEL) {
            return Ok(());
        }

        let pod: Pod = parse_fields(node.to_value())?;
        let annotations = Annotations::read(&pod.metadata);
        if !is_label_value(&annotations.ring) {
            let ring = &annotations.ring;
            return Err(format!("{INJECT_LABEL}: {ring:?} is not a label's value"));
        }
        self.report.labelled_pods += 1;

        for warning in warnings::find(&pod, &annotations) {
            self.report.warnings.push(owner.message(&warning));
        }
        if !pod.spec.has_container(SIDECAR) && !pod.spec.is_for_windows() {
            sidecar::add(node.field("spec"), &pod.spec, &annotations, self.settings);
            self.edit = Edit::Changed;
        }
        Ok(())
    }
}

fn names_a_ring(node: &Node, path: &[&str]) -> bool {
    node.text_at(path)
        .is_some_and(|value| !["", "false"].contains(&value))
}
