//! What decides whether an object has anything to do with the ring.

use crate::api::selector::Selector;
use crate::api::{Labels, RingSpec};
use crate::cli::input::account::Outcome;
use crate::ring::Layout;
use std::net::{IpAddr, Ipv4Addr};

/// For a pod whose own is not known. RFC 5737 keeps it from being any host's.
pub const STAND_IN_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));

pub struct Scope<'a> {
    pub spec: &'a RingSpec,
    /// The table that the plan steps from.
    pub layout: &'a Layout,
    namespace: Option<String>,
    lower_case_selector: Selector,
}

impl<'a> Scope<'a> {
    pub fn new(spec: &'a RingSpec, layout: &'a Layout, namespace: Option<String>) -> Self {
        let mut selector = spec.selector.clone();
        selector.match_labels = in_lower_case(&selector.match_labels);
        for requirement in &mut selector.match_expressions {
            requirement.key.make_ascii_lowercase();
            for value in &mut requirement.values {
                value.make_ascii_lowercase();
            }
        }
        Self {
            spec,
            layout,
            namespace,
            lower_case_selector: selector,
        }
    }

    /// An object that names no namespace is in any.
    pub fn has_namespace(&self, namespace: Option<&str>) -> bool {
        match (self.namespace.as_deref(), namespace) {
            (Some(own), Some(other)) => own == other,
            _ => true,
        }
    }

    /// For labels that the selector does not match. Kubernetes tells letter case apart.
    pub fn why_not_selected(&self, labels: &Labels) -> Outcome {
        if self.lower_case_selector.matches(&in_lower_case(labels)) {
            Outcome::NearlySelected
        } else {
            Outcome::NotSelected
        }
    }
}

fn in_lower_case(labels: &Labels) -> Labels {
    let lower = |text: &String| text.to_ascii_lowercase();
    let pairs = labels.iter();
    pairs
        .map(|(key, value)| (lower(key), lower(value)))
        .collect()
}
