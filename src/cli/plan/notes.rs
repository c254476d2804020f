//! What `plan` has to say of the ring besides its figures, mostly in the words of its status.

use crate::api::conditions::{Explanation, Reason};
use crate::api::membership::Membership;
use crate::api::{RingSpec, describe};
use crate::cli::input::account::{Account, Note, NoteReason};
use crate::plan::{Finding, Report};

const MAX_PARTITIONS_NAMED: usize = 5;

pub struct Notes {
    pub about_ring: Vec<Note>,
    /// Whether the load is level, if it is known.
    pub about_load: Option<Explanation>,
}

impl Notes {
    pub fn new(
        membership: &Membership,
        account: &Account,
        report: &Report,
        spec: &RingSpec,
    ) -> Self {
        let findings = report.findings.iter();
        let mut explanations: Vec<_> = findings.map(|one| finding(one, account)).collect();
        explanations.extend(describe::frozen(membership, spec));
        explanations.extend(describe::delay(membership, report, spec));

        let mut about_ring: Vec<Note> = explanations.into_iter().map(Note::from).collect();
        about_ring.extend(cancelled_handoffs(report, spec));
        Self {
            about_ring,
            about_load: report.load.as_ref().map(|load| describe::load(load, spec)),
        }
    }
}

fn finding(finding: &Finding, account: &Account) -> Explanation {
    match finding {
        Finding::NoMembers => Reason::NoMembers.with_message(format!(
            "there is no member, so the table is left as it is. {}",
            account.summary_of_pods()
        )),
        other => describe::finding(other),
    }
}

fn cancelled_handoffs(report: &Report, spec: &RingSpec) -> Option<Note> {
    let cancelled = &report.handoffs_cancelled;
    if cancelled.is_empty() {
        return None;
    }
    let cause = match spec.handoff {
        Some(_) => {
            "a member has gone, restarted or is no longer to gain them, or write has changed"
        }
        None => "the Ring has no handoff, so from now on partitions move without their data",
    };
    let partitions: Vec<String> = cancelled.iter().map(usize::to_string).collect();
    Some(NoteReason::HandoffsCancelled.with_message(format!(
        "this step cancels {} open hand-offs, of partitions {}: {cause}",
        cancelled.len(),
        describe::first_names(partitions.iter().map(String::as_str), MAX_PARTITIONS_NAMED)
    )))
}
