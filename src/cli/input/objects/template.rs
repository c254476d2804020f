//! A workload's template: what is known of its pods before there are any.

use crate::api::objects::PodSpec;
use crate::api::{Labels, selector::Selector};
use k8s_openapi::api::core::v1::{Affinity, NodeSelectorTerm};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::Deserialize;

/// It is read from the whole of a workload's `spec`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Template {
    pub selector: Option<Selector>,
    #[serde(rename = "template")]
    pub pod: PodTemplate,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct PodTemplate {
    pub metadata: ObjectMeta,
    pub spec: TemplateSpec,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TemplateSpec {
    #[serde(flatten)]
    pub pod_spec: PodSpec,
    node_selector: Labels,
    affinity: Affinity,
}

impl Template {
    /// The value of a label on its pods' Nodes, if the template leaves the scheduler no choice.
    pub fn node_label(&self, key: &str) -> Option<&str> {
        let spec = &self.pod.spec;
        if let Some(value) = spec.node_selector.get(key) {
            return Some(value);
        }
        let affinity = spec.affinity.node_affinity.as_ref()?;
        let required = &affinity.required_during_scheduling_ignored_during_execution;

        // A Node need meet only one of the terms, so they must all agree.
        let terms = required.as_ref()?.node_selector_terms.iter();
        let mut values = terms.map(|term| only_value(term, key));
        let first = values.next()??;
        values.all(|value| value == Some(first)).then_some(first)
    }
}

fn only_value<'a>(term: &'a NodeSelectorTerm, key: &str) -> Option<&'a str> {
    let mut requirements = term.match_expressions.iter().flatten();
    let listed = requirements.find(|one| one.key == key && one.operator == "In")?;
    match listed.values.as_deref()? {
        [value] => Some(value),
        _ => None,
    }
}
