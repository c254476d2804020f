//! A sentence below a command's figures, and its reason for programs.

use crate::api::conditions::{Explanation, Reason};
use serde::{Serialize, Serializer};

#[derive(Clone, Serialize)]
pub struct Note {
    pub reason: NoteReason,
    pub message: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
pub enum NoteReason {
    Unreadable,
    DifferentCopies,
    OtherNamespaces,
    PodsFromTemplates,
    PodsNotGiven,
    AddressesMissing,
    HandoffsCancelled,
    /// One that the Ring's status would have too.
    #[serde(untagged, serialize_with = "reason_name")]
    Status(Reason),
}

impl NoteReason {
    pub fn with_message(self, message: impl Into<String>) -> Note {
        Note {
            reason: self,
            message: message.into(),
        }
    }
}

impl From<Explanation> for Note {
    fn from(explanation: Explanation) -> Self {
        NoteReason::Status(explanation.reason).with_message(explanation.message)
    }
}

fn reason_name<S: Serializer>(reason: &Reason, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(reason.as_str())
}
