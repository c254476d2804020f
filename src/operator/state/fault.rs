//! A watch or a call that is failing, as deciding sees it.

use crate::api::conditions::{Explanation, Reason};
use crate::cluster::outage::Outage;
use std::time::Duration;

/// Long enough for an API server to restart. With the longest back-off and a call's timeout, a
/// fault is still reported within a minute.
const REPORT_AFTER: Duration = Duration::from_secs(25);

#[derive(Clone, Debug)]
pub struct Fault {
    pub why: Explanation,
    /// How long it will have lasted by the next try.
    pub duration: Duration,
    pub impact: Impact,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Impact {
    /// What sidecars get may be missing or out of date.
    Routing,
    /// The operator cannot do some other part of its work.
    Upkeep,
    /// The Lease is about to run out, and the leader can report nothing after that.
    Leadership,
}

impl Fault {
    pub fn new(outage: &Outage, impact: Impact) -> Self {
        let unanswered = || Reason::ApiFailing.with_message("the API server has not answered");
        Self {
            why: outage.cause.clone().unwrap_or_else(unanswered),
            duration: outage.since.elapsed() + outage.retry_after,
            impact,
        }
    }

    /// Whether it has not passed by itself, or will not.
    pub fn is_lasting(&self) -> bool {
        let needs_a_person = matches!(self.why.reason, Reason::Refused | Reason::NameConflict);
        needs_a_person || self.impact == Impact::Leadership || self.duration >= REPORT_AFTER
    }
}
