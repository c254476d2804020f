//! The status that a pass's outcome calls for. It is an edit of the last status, so that what a
//! pass did not look at stays.

use super::endpoints::Members;
use super::events::{self, Event};
use super::outcome::{Outcome, Publication};
use super::{conditions, disruption};
use crate::api::conditions::ConditionType::{self, *};
use crate::api::conditions::{Explanation, Reason};
use crate::api::status::{Condition, LoadStatus, OwnersStatus, RingStatus};
use crate::api::{describe, release};
use crate::operator::state::fault::Fault;
use crate::operator::state::published::BackupNews;
use crate::plan::State;
use crate::ring::Millis;

/// How long a Ring says that a backup was not adopted, if nobody acts on it.
const BACKUP_NOTICE_LASTS: Millis = 24 * 3_600_000;
const MAX_UNOWNED_LISTED: usize = 20;

pub struct Inputs<'a> {
    pub last: &'a RingStatus,
    /// The generation of the spec that the pass worked by.
    pub generation: Option<i64>,
    pub outcome: &'a Outcome,
    pub faults: &'a [Fault],
    pub two_operators: Option<Explanation>,
    pub disruption: &'a disruption::News,
    pub backup_news: Option<BackupNews>,
    pub started_at: Millis,
}

pub struct Decision {
    pub status: RingStatus,
    pub should_write: bool,
    /// To be published once the status is written.
    pub events: Vec<Event>,
}

pub fn decide(inputs: Inputs<'_>) -> Decision {
    let mut builder = StatusBuilder {
        status: inputs.last.clone(),
        last: inputs.last,
        now: inputs.started_at,
    };
    builder.status.observed_generation = inputs.generation;

    builder.set_outcome(inputs.outcome);
    if let Some(why) = conditions::blocking_fault(inputs.faults) {
        builder.set_stopped(why);
    }
    let health = conditions::operator_healthy(inputs.faults, inputs.two_operators);
    builder.set(OperatorHealthy, health);
    builder.set_disruption(inputs.disruption);
    builder.set_backup_news(inputs.backup_news);
    let status = builder.status;

    // Write only if `Ready` describes this generation. Otherwise an incomplete pass would advance
    // `observedGeneration`.
    let ready = status.condition(Ready);
    let has_observed = ready.is_some_and(|ready| ready.observed_generation == inputs.generation);
    Decision {
        should_write: has_observed && status != *inputs.last,
        events: events::for_changed_conditions(inputs.last, &status),
        status,
    }
}

struct StatusBuilder<'a> {
    status: RingStatus,
    /// One pass may set a condition twice. Only a change from here is a transition.
    last: &'a RingStatus,
    now: Millis,
}

impl StatusBuilder<'_> {
    fn set_outcome(&mut self, outcome: &Outcome) {
        match outcome {
            Outcome::Incomplete | Outcome::WaitingForBudget => {}
            Outcome::Blocked(why) | Outcome::PlanFailed(why) => self.set_stopped(why),
            Outcome::InvalidSpec(why) => {
                self.set_stopped(why);
                self.set(SpecValid, why.clone());
            }
            Outcome::WaitingForPods(members, wait) => {
                self.set_stopped(&Reason::WaitingForPods.with_message(&wait.message));
                self.set_member_counts(members);
                self.set(MembersValid, conditions::members_valid(members));
                self.set(SpecValid, conditions::spec_valid(members, &[]));
            }
            Outcome::Published(publication) => {
                self.set_member_counts(&publication.members);
                self.set_table_fields(publication);
                self.set_owners(publication);
                self.set_all_conditions(publication);
                self.set_load(publication);
            }
        }
    }

    /// The operator cannot go on with this Ring.
    fn set_stopped(&mut self, why: &Explanation) {
        self.set(Ready, why.clone());
        self.set(Balanced, why.clone());
    }

    fn set_all_conditions(&mut self, publication: &Publication) {
        let members = &publication.members;
        let findings = &publication.plan.report.findings;

        match conditions::handoffs_sound(publication, self.now) {
            Some(explanation) => self.set(HandoffsSound, explanation),
            None => self.remove(HandoffsSound),
        }
        let ready = conditions::ready(publication, self.status.owners.as_ref());
        self.set(Ready, ready);
        self.set(Balanced, conditions::balanced(publication));
        self.set(Replicated, conditions::replicated(publication));
        self.set(Proportional, conditions::proportional(publication));
        self.set(Frozen, conditions::frozen(members));
        self.set(MembersValid, conditions::members_valid(members));
        self.set(SpecValid, conditions::spec_valid(members, findings));

        let later_fields = release::later_fields_in(&members.spec, &publication.plan.layout);
        if later_fields.is_empty() {
            self.remove(SidecarsCurrent);
        } else if let Some(releases) = &publication.sidecars {
            let explanation = conditions::sidecars_current(&later_fields, releases);
            self.set(SidecarsCurrent, explanation);
        }
    }

    fn set_load(&mut self, publication: &Publication) {
        let Some(summary) = &publication.load else {
            self.remove(LoadLevel);
            self.status.load = None;
            return;
        };
        let layout = &publication.plan.layout;
        let explanation = conditions::load_level(summary, &publication.members.spec, &layout.name);
        self.set(LoadLevel, explanation);

        let figures = summary.figures.as_ref();
        let hot_partitions = summary.measured().map(|measured| {
            let hottest = measured.hot.iter();
            hottest.map(|hot| hot.partition).collect()
        });
        self.status.load = Some(LoadStatus {
            busiest: figures.map(|figures| figures.busiest),
            busiest_member: figures.map(|figures| figures.busiest_member.clone()),
            hot_partitions,
            widened_partitions: layout.widened_partitions().count(),
        });
    }

    fn set_owners(&mut self, publication: &Publication) {
        if publication.members.spec.exclusive.is_none() {
            self.remove(Exclusive);
            self.remove(Owned);
            self.status.owners = None;
        } else if let Some(summary) = &publication.owners {
            self.set(Exclusive, conditions::exclusive(summary));
            self.set(Owned, conditions::owned(summary));
            let listed = summary.unowned.iter().take(MAX_UNOWNED_LISTED);
            self.status.owners = Some(OwnersStatus {
                unowned: summary.unowned.len(),
                unowned_partitions: listed.copied().collect(),
                unowned_since: summary.unowned_since.map(describe::time),
                off_primary: summary.off_primary,
            });
        }
    }

    fn set_disruption(&mut self, news: &disruption::News) {
        match news {
            disruption::News::None => {}
            disruption::News::TurnedOff => {
                self.remove(DisruptionsLimited);
                self.status.disruption = None;
            }
            disruption::News::Report(report) => {
                self.set(DisruptionsLimited, report.explanation.clone());
                self.status.disruption.clone_from(&report.status);
            }
        }
    }

    fn set_backup_news(&mut self, news: Option<BackupNews>) {
        // Times in this form sort as text.
        let oldest_kept = describe::time(self.now - BACKUP_NOTICE_LASTS);
        let notice = self.last.condition(BackupAdopted);
        let has_expired = notice.is_some_and(|notice| notice.last_transition_time < oldest_kept);
        match news {
            Some(BackupNews::NotAdopted(why)) => self.set(BackupAdopted, why),
            Some(BackupNews::Adopted) => self.remove(BackupAdopted),
            None if has_expired => self.remove(BackupAdopted),
            None => {}
        }
    }

    fn set_member_counts(&mut self, members: &Members) {
        let up = members.membership.count(State::Up);
        let down = members.membership.count(State::Down);
        self.status.members = Some(up + down);
        self.status.members_up = Some(up);
    }

    fn set_table_fields(&mut self, publication: &Publication) {
        let Publication { members, plan, .. } = publication;
        let layout = &plan.layout;
        let only_limits_apply = !members.spec.rebalance.paused && !members.membership.rolling;
        let next_move = plan.report.next_step_at.filter(|_| only_limits_apply);

        let status = &mut self.status;
        status.id = Some(layout.id.clone());
        status.version = Some(layout.version);
        status.partitions = Some(layout.table.partitions());
        status.missing_replicas = Some(publication.missing_replicas());
        status.moves_left = Some(plan.report.moves_left);
        status.handoffs_open = layout
            .handoffs
            .is_some()
            .then_some(plan.report.handoffs_open);
        status.next_move_time = next_move.map(describe::due_time);
    }

    fn set(&mut self, kind: ConditionType, explanation: Explanation) {
        let status = kind.status_for(explanation.reason);
        // The CRD's default has no real time.
        let is_default = self.last.reason(kind) == Some(Reason::NotObserved);
        let last_transition_time = match self.last.condition(kind) {
            Some(last) if last.has_status(status) && !is_default => {
                last.last_transition_time.clone()
            }
            _ => describe::time(self.now),
        };
        let condition = Condition {
            kind: kind.as_str().to_owned(),
            status: status.as_str().to_owned(),
            reason: explanation.reason.as_str().to_owned(),
            message: explanation.message,
            observed_generation: self.status.observed_generation,
            last_transition_time,
        };

        let conditions = &mut self.status.conditions;
        match conditions.iter_mut().find(|old| old.has_type(kind)) {
            Some(old) => *old = condition,
            None => conditions.push(condition),
        }
    }

    fn remove(&mut self, kind: ConditionType) {
        let conditions = &mut self.status.conditions;
        conditions.retain(|condition| !condition.has_type(kind));
    }
}
