//! What can become of a file, an object or a pod. The variants' names are those of `-o json`.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Outcome {
    Used,
    UsedWithoutAddress,
    UsedFromTemplate,
    ZeroWeight,

    // Of pods that the Ring selects.
    NotReady,
    Terminating,
    Finished,
    NoStatus,
    InvalidWeight,
    MissingPort,
    ScaledDown,

    // Of objects, pods among them.
    NearlySelected,
    NotSelected,
    OtherNamespace,
    Repeated,
    InSubfolder,
    PodsGiven,
    NoPods,
    NotExpanded,
    OtherRing,
    OtherKind,
    Logs,

    // Of files, and some of objects too.
    Unreadable,
    NotKubernetes,
    HelmTemplate,
    Empty,
    OtherExtension,
    Hidden,
}

impl Outcome {
    /// They fit any count.
    pub fn words(self) -> &'static str {
        match self {
            Self::Used => "used",
            Self::UsedWithoutAddress => "used, with no valid address",
            Self::UsedFromTemplate => "used, from a workload's template",
            Self::ZeroWeight => "with weight 0",
            Self::NotReady => "not Ready",
            Self::Terminating => "terminating",
            Self::Finished => "finished",
            Self::NoStatus => "without a status, so not running",
            Self::InvalidWeight => "with an invalid weight",
            Self::MissingPort => "without the Ring's port",
            Self::ScaledDown => "beyond a StatefulSet's replicas",
            Self::NearlySelected => "not selected, only because of letter case",
            Self::NotSelected => "not selected by the Ring",
            Self::OtherNamespace => "in another namespace",
            Self::Repeated => "given more than once",
            Self::InSubfolder => "in a subfolder, while pods were given outside one",
            Self::PodsGiven => "not needed, as the input has running pods",
            Self::NoPods => "with no pod of the Ring",
            Self::NotExpanded => "selected, but of a kind that does not stand for its pods",
            Self::OtherRing => "not the chosen Ring",
            Self::OtherKind => "of another kind",
            Self::Logs => "container logs",
            Self::Unreadable => "unreadable",
            Self::NotKubernetes => "not Kubernetes objects",
            Self::HelmTemplate => "not yet rendered by Helm",
            Self::Empty => "empty",
            Self::OtherExtension => "not named .yaml, .yml or .json",
            Self::Hidden => "hidden",
        }
    }
}
