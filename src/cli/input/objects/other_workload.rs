//! An object that makes pods, but cannot stand for them: a DaemonSet, say, or a custom resource.

use crate::api::Labels;
use crate::cli::input::document::Document;

pub struct OtherWorkload {
    /// Such as `DaemonSet.apps`.
    pub type_name: String,
    pub pod_labels: Labels,
}

impl OtherWorkload {
    /// `None` for an object with no pod template.
    pub fn of(document: &Document<'_>) -> Option<Self> {
        // This spares most objects the parsing.
        if !document.json.get().contains("\"template\"") {
            return None;
        }
        let mut object = document.normalised().ok()?;
        let labels = object.pointer_mut("/spec/template/metadata/labels")?.take();
        Some(Self {
            type_name: document.type_name(),
            pod_labels: serde_json::from_value(labels).ok()?,
        })
    }
}
