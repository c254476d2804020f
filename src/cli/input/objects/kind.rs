//! The kinds that a plan reads besides Rings.

use crate::cli::input::document::Document;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Pod,
    Node,
    StatefulSet,
    Deployment,
}

impl Kind {
    /// Letter case makes no difference, and the group may be left out.
    pub fn of(document: &Document<'_>) -> Option<Self> {
        let group = document.group.to_ascii_lowercase();
        let kind = document.kind.to_ascii_lowercase();
        match (group.as_str(), kind.as_str()) {
            ("", "pod") => Some(Self::Pod),
            ("", "node") => Some(Self::Node),
            ("" | "apps", "statefulset") => Some(Self::StatefulSet),
            ("" | "apps", "deployment") => Some(Self::Deployment),
            _ => None,
        }
    }
}
