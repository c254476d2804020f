//! Changes the target until each member's share of the traffic follows its weight.
//!
//! `request_model` knows which replica takes a request, and `loaded_table` adds that up by member.
//! The changes are those of `widening`, `separating`, `light_members` and `shedding`. `tolerance`
//! says whether they are worth making.

mod exchanges;
mod light_members;
mod loaded_table;
mod making_room;
pub mod member_loads;
mod receivers;
pub mod request_model;
mod separating;
mod shedding;
pub mod tolerance;
mod transfer;
mod widening;

use super::model::error::Error;
use super::model::member_index::MemberIndex;
use super::model::member_set::MemberSet;
use super::model::shaping::Shaping;
use super::model::spec::Spec;
use super::model::traffic::Traffic;
use super::target::{Rules, Target, check};
use crate::ring::Table;
use crate::ring::load::{LoadState, Stage};
use crate::ring::table::same_roles;
use exchanges::AtCap;
use loaded_table::{LevelledTable, LoadedTable};
use member_loads::MemberLoads;
use request_model::RequestModel;
use tolerance::Tolerance;
use transfer::TransferKind;
use widening::WidenWhen;

/// Load that one member sheds may put the next over, which then sheds in the next round.
const MAX_ROUNDS: usize = 2;

/// What traffic has made of a target.
pub struct LoadPlan<'a> {
    pub shaping: &'a Shaping<'a>,
    /// `None` if the traffic is not known.
    pub model: Option<RequestModel<'a>>,
    /// Present while the latest counts clearly differ from the traffic that is planned by.
    pub latest_model: Option<RequestModel<'a>>,
    /// The partitions whose rows it has changed.
    changed: Vec<usize>,
    /// Some changes are left to the next plan: there are too many, or they wait for room.
    pub is_cut_short: bool,
}

impl<'a> LoadPlan<'a> {
    /// Changes `target.table`, if the traffic calls for it. `current` is the table in force.
    pub fn run(
        target: &mut Target,
        current: &Table,
        members: &MemberIndex,
        shaping: &'a Shaping<'a>,
        spec: &Spec,
    ) -> Result<Self, Error> {
        let model = RequestModel::new(shaping, members, spec);
        let mut changed = Vec::new();
        let mut is_cut_short = false;

        if !shaping.is_shortening
            && let (Some(model), Some(rules)) = (&model, &target.rules)
            && let Some(levelled) = level(&target.table, current, members, shaping, model, rules)
        {
            let partitions = levelled.changed.iter().copied();
            check::spread_of(partitions, &levelled.table, &rules.requirements)?;
            is_cut_short = levelled.is_cut_short;
            changed = levelled.changed;
            target.table = levelled.table;
        }
        Ok(Self {
            shaping,
            latest_model: model
                .as_ref()
                .and_then(|model| model.for_latest(shaping, members, spec)),
            model,
            changed,
            is_cut_short,
        })
    }

    /// The traffic, if it has changed the target. The pacer then takes the hottest rows first.
    pub fn traffic_to_pace_by(&self) -> Option<&'a Traffic> {
        self.shaping.traffic.filter(|_| !self.changed.is_empty())
    }

    /// What to store after a step from `before` to `after`, in which open hand-offs count as made.
    pub fn next_state(
        &self,
        before: &Table,
        after: &Table,
        target: &Table,
        members: &MemberIndex,
        spec: &Spec,
    ) -> LoadState {
        let shaping = self.shaping;
        let has_begun = |&partition: &usize| after.row(partition) != before.row(partition);
        let is_made = |&partition: &usize| same_roles(after.row(partition), target.row(partition));

        let stays_exact = shaping.stage == Stage::Exact && !self.changed.iter().any(has_begun);
        let stage = if self.model.is_none() || stays_exact {
            shaping.stage
        } else if self.is_cut_short || !self.changed.iter().all(is_made) {
            Stage::Levelling
        } else {
            Stage::Settled
        };

        // In a rollout, new members wait for the replicas of the pods that they replace.
        let are_unplaced = || spec.rolling || self.is_cut_short || after != target;
        let mut joining = Vec::new();
        if stage != Stage::Exact && !shaping.joining.is_empty() && are_unplaced() {
            let ids = members.ids_by_name().iter();
            let ids = ids.filter(|&&id| shaping.joining.contains(id.into()));
            joining.extend(ids.map(|&id| members.name(id).to_owned()));
        }
        LoadState {
            stage,
            max_replicas: shaping.max_replicas,
            joining,
        }
    }
}

/// `None` if the target is best left as it is.
fn level<'a>(
    target: &Table,
    current: &'a Table,
    members: &'a MemberIndex,
    shaping: &Shaping<'_>,
    model: &'a RequestModel<'a>,
    rules: &'a Rules,
) -> Option<LevelledTable> {
    let tolerance = Tolerance::new(shaping, model);
    let before = MemberLoads::new(target, members, model, tolerance.large_part());

    let has_joiners = shaping.stage != Stage::Exact && !shaping.joining.is_empty();
    let is_under_way = shaping.stage == Stage::Levelling || has_joiners;
    let has_cold_row = widening::has_cold_row(target, members, model);
    let outliers = tolerance.outliers(&before, members);
    if !is_under_way && !has_cold_row && outliers.is_empty() {
        return None;
    }

    let mut loaded = LoadedTable::new(target, current, members, model, rules, &before);
    make_changes(&mut loaded, tolerance, &shaping.joining);

    let aim = if has_joiners {
        tolerance.aim_for_joiner()
    } else {
        tolerance.aim()
    };
    let is_needed = is_under_way || tolerance.helps_any(&outliers, &before, &loaded.loads);
    let is_better = loaded.loads.imbalance(aim) < before.imbalance(aim);
    (has_cold_row || (is_needed && is_better)).then(|| loaded.finish())
}

/// The cheapest changes come first: a change of primary copies nothing, and widening takes nothing
/// from a cache.
fn make_changes(loaded: &mut LoadedTable<'_>, tolerance: Tolerance, joining: &MemberSet) {
    let aim = tolerance.aim();
    let shed =
        |loaded: &mut LoadedTable<'_>, kind| shedding::shed(loaded, kind, tolerance, joining);

    loaded.exchanges.policy = AtCap::Exchange;
    widening::narrow(loaded);
    widening::widen(loaded, WidenWhen::NothingElseWillDo, aim);
    separating::separate(loaded, TransferKind::Promotion, aim);
    shed(loaded, TransferKind::Promotion);
    widening::widen(loaded, WidenWhen::MemberIsBusy, aim);
    separating::separate(loaded, TransferKind::Move, aim);
    light_members::drop_overloaded(loaded, aim);

    // Small parts come last, so that they cannot take the room that was made for a large one.
    loaded.exchanges.policy = AtCap::Refuse;
    for _ in 0..MAX_ROUNDS {
        let changes_before = loaded.changed.len();
        shed(loaded, TransferKind::Promotion);
        shed(loaded, TransferKind::Move);
        if loaded.changed.len() == changes_before {
            return;
        }
    }
}
