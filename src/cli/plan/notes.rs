//! What `plan` has to say besides its figures, in the words of the Ring's status.

use crate::api::conditions::Explanation;
use crate::api::membership::Membership;
use crate::api::{RingSpec, describe};
use crate::plan::Report;

pub struct Notes {
    /// What is wrong with single pods.
    pub about_pods: Vec<Explanation>,
    pub about_ring: Vec<Explanation>,
    /// Whether the load is level, if it is known.
    pub about_load: Option<Explanation>,
}

impl Notes {
    pub fn new(membership: &Membership, report: &Report, spec: &RingSpec) -> Self {
        let problems = membership.problems.iter();
        let about_pods = problems.map(|problem| describe::problem(problem, spec));

        let mut about_ring: Vec<_> = report.findings.iter().map(describe::finding).collect();
        about_ring.extend(describe::frozen(membership, spec));
        about_ring.extend(describe::delay(membership, report, spec));

        Self {
            about_pods: about_pods.collect(),
            about_ring,
            about_load: report.load.as_ref().map(|load| describe::load(load, spec)),
        }
    }
}
