//! How far a pass got. The status, the events and the time of the next pass follow from this.

use super::endpoints::Members;
use super::first_table::Wait;
use super::table;
use crate::api::conditions::Explanation;
use crate::operator::load::summary::LoadSummary;
use crate::operator::state::sidecars::SidecarReleases;
use crate::ownership::summary::Summary;
use crate::plan::Finding;
use crate::ring::{Millis, duration::Duration, handoff::Handoff};
use std::collections::BTreeMap;

/// A hand-off that is open for this much longer than `handoff.after` is reported. It goes on all
/// the same.
const HANDOFF_OVERDUE_AFTER: Millis = 60_000;

pub enum Outcome {
    /// The pass could not see enough to say anything: a list or a plan is incomplete, or a call
    /// failed.
    Incomplete,
    /// A table waits for the disruption budget to keep its hand-offs' sources from being evicted.
    WaitingForBudget,
    /// The stored table cannot be used.
    Blocked(Explanation),
    InvalidSpec(Explanation),
    /// The first table is not to be built yet.
    WaitingForPods(Box<Members>, Wait),
    PlanFailed(Explanation),
    /// The table and the endpoints are up to date.
    Published(Box<Publication>),
}

pub struct Publication {
    pub members: Members,
    pub plan: table::Decision,
    /// Why the last hand-off call to each member failed, if it did.
    pub call_errors: BTreeMap<String, String>,
    /// The Ring's `accept-loss` annotation.
    pub accept_loss: Option<String>,
    /// `None` if the sidecars have not been asked.
    pub sidecars: Option<SidecarReleases>,
    /// `None` if the Ring has no `load`.
    pub load: Option<LoadSummary>,
    /// `None` if the Ring has no `exclusive`, or its record of owners has yet to be read.
    pub owners: Option<Summary>,
}

impl Publication {
    /// The first of the planner's findings that is of the wanted kind.
    pub fn finding(&self, is_wanted: fn(&Finding) -> bool) -> Option<&Finding> {
        let mut findings = self.plan.report.findings.iter();
        findings.find(|finding| is_wanted(finding))
    }

    /// The replicas that are on a member that is up.
    pub fn live_replicas(&self) -> usize {
        let endpoints = &self.members.membership.endpoints;
        let members = self.plan.report.members.iter();
        members
            .filter(|member| endpoints.live_address(&member.name).is_some())
            .map(|member| member.replicas as usize)
            .sum()
    }

    /// The replicas that are on a member that is down, or on none.
    pub fn missing_replicas(&self) -> usize {
        let layout = &self.plan.layout;
        let replicas = self.members.spec.replicas;
        // A widened row's extra members do not make up for what another row lacks.
        let mut wanted = layout.table.partitions() * replicas;
        if layout.table.width() > replicas {
            wanted = layout.table.rows().map(|row| row.len().max(replicas)).sum();
        }
        wanted.saturating_sub(self.live_replicas())
    }

    /// When a hand-off counts as stuck. `None` if the Ring has no `handoff`.
    pub fn overdue_at(&self, handoff: &Handoff) -> Option<Millis> {
        let settings = self.members.spec.handoff.as_ref()?;
        let copy_time = settings.after.map_or(0, Duration::millis);
        Some(handoff.began_at + copy_time + HANDOFF_OVERDUE_AFTER)
    }
}
