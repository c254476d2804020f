//! Checks `callers`.

use super::problems::{FieldError, FieldErrors};
use crate::api::callers::MAX_CALLER_NAMESPACES;
use crate::api::labels::is_namespace;
use crate::api::spec::RingSpec;

pub fn callers(spec: &RingSpec) -> Vec<FieldError> {
    let namespaces = spec.caller_namespaces();
    let mut problems = FieldErrors::default();
    problems.check_entries(
        "callers.namespaces",
        namespaces.len(),
        0..=MAX_CALLER_NAMESPACES,
    );
    for (index, namespace) in namespaces.iter().enumerate() {
        if !is_namespace(namespace) {
            let problem = format!("{namespace:?} is not a namespace's name");
            problems.add(&format!("callers.namespaces[{index}]"), &problem);
        }
    }
    problems.into_vec()
}
