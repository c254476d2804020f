//! What collecting hands to a pass.

use super::answer::NoCounts;
use crate::plan::Traffic;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// What to plan by. With `None`, the planner keeps the table as it is.
    pub estimate: Option<Arc<Traffic>>,
    /// The estimate's total, so that no pass has to add it up.
    pub requests: f64,
    pub state: Collecting,
    pub silent: Option<SilentSidecars>,
}

/// How collecting has gone of late.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Collecting {
    #[default]
    Counting,
    TooLittleTraffic,
    NoSidecars,
    CountsMissing,
}

/// The sidecars that have given no counts for a while.
#[derive(Clone, Debug, PartialEq)]
pub struct SilentSidecars {
    /// Their pods, as a list for a message.
    pub names: String,
    pub first_pod: String,
    pub first_cause: NoCounts,
}

impl PartialEq for Reading {
    fn eq(&self, other: &Self) -> bool {
        is_same_estimate(self.estimate.as_ref(), other.estimate.as_ref())
            && self.state == other.state
            && self.silent == other.silent
    }
}

/// An estimate is large and is never edited, so its address stands for it.
pub fn is_same_estimate(one: Option<&Arc<Traffic>>, other: Option<&Arc<Traffic>>) -> bool {
    one.map(Arc::as_ptr) == other.map(Arc::as_ptr)
}
