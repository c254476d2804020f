//! Changes the target until each member's share of the traffic follows its weight.
//!
//! `delivery` knows which replica takes a request, and `loaded_table` adds that up by member. The
//! changes are those of `widening`, `separating` and `shedding`. `tolerance` says whether they are
//! worth making.

pub mod delivery;
mod loaded_table;
pub mod member_loads;
mod receivers;
mod separating;
mod shedding;
pub mod tolerance;
mod transfer;
mod widening;

use super::model::error::Error;
use super::model::member_index::MemberIndex;
use super::model::shaping::Shaping;
use super::model::spec::Spec;
use super::model::traffic::Traffic;
use super::target::{Rules, Target, check};
use crate::ring::Table;
use crate::ring::load::{LoadState, Stage};
use crate::ring::table::same_roles;
use delivery::Delivery;
use loaded_table::LoadedTable;
use member_loads::MemberLoads;
use tolerance::Tolerance;
use transfer::Means;
use widening::Heated;

/// Load that one member sheds may put the next over, which then sheds in the next round.
const MAX_ROUNDS: usize = 2;

/// What traffic has made of a target.
pub struct Levelling<'a> {
    pub shaping: &'a Shaping<'a>,
    /// `None` if the traffic is not known.
    pub delivery: Option<Delivery<'a>>,
    /// The partitions whose rows it has changed.
    changed: Vec<usize>,
    /// There are more changes than one plan may make, so the next goes on with them.
    pub is_cut_short: bool,
}

impl<'a> Levelling<'a> {
    /// Changes `target.table`, if the traffic calls for it. `current` is the table in force.
    pub fn run(
        target: &mut Target,
        current: &Table,
        members: &MemberIndex,
        shaping: &'a Shaping<'a>,
        spec: &Spec,
    ) -> Result<Self, Error> {
        let delivery = Delivery::new(shaping, members, spec);
        let mut changed = Vec::new();
        let mut is_cut_short = false;

        if let (Some(delivery), Some(rules)) = (&delivery, &target.rules)
            && let Some(loaded) = level(&target.table, current, members, shaping, delivery, rules)
        {
            let partitions = loaded.changed.iter().copied();
            check::spread_of(partitions, &loaded.table, &rules.requirements)?;
            is_cut_short = loaded.has_no_changes_left();
            changed = loaded.changed;
            target.table = loaded.table;
        }
        Ok(Self {
            shaping,
            delivery,
            changed,
            is_cut_short,
        })
    }

    /// The traffic, if it has changed the target. The pacer then takes the hottest rows first.
    pub fn traffic_to_pace_by(&self) -> Option<&'a Traffic> {
        self.shaping.traffic.filter(|_| !self.changed.is_empty())
    }

    /// Whether changes are left after a step that has led to `table`.
    pub fn is_unfinished(&self, table: &Table, target: &Table) -> bool {
        let is_made = |&partition: &usize| same_roles(table.row(partition), target.row(partition));
        self.is_cut_short || !self.changed.iter().all(is_made)
    }

    /// What to store for the next plan, after a step that has led to `table`.
    pub fn next_state(
        &self,
        table: &Table,
        target: &Table,
        members: &MemberIndex,
        spec: &Spec,
    ) -> LoadState {
        let shaping = self.shaping;
        let is_untouched = shaping.stage == Stage::Exact && self.changed.is_empty();
        let stage = if self.delivery.is_none() || is_untouched {
            shaping.stage
        } else if self.is_unfinished(table, target) {
            Stage::Levelling
        } else {
            Stage::Settled
        };

        // In a rollout, they wait for the replicas of the pods that they replace.
        let are_unplaced = || spec.rolling || (self.delivery.is_none() && table != target);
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
    current: &Table,
    members: &'a MemberIndex,
    shaping: &Shaping<'_>,
    delivery: &'a Delivery<'a>,
    rules: &'a Rules,
) -> Option<LoadedTable<'a>> {
    let tolerance = Tolerance::new(shaping, delivery);
    let before = MemberLoads::new(target, members, delivery, tolerance.large_part());

    let is_under_way = shaping.stage == Stage::Levelling;
    let has_cold_row = widening::has_cold_row(target, members, delivery);
    let outliers = tolerance.outliers(&before, members);
    if !is_under_way && !has_cold_row && outliers.is_empty() {
        return None;
    }

    let mut loaded = LoadedTable::new(target, current, members, delivery, rules, &before);
    let aim = tolerance.aim();
    make_changes(&mut loaded, aim);

    let is_needed = is_under_way || tolerance.helps_any(&outliers, &before, &loaded.loads);
    let is_better = loaded.loads.imbalance(aim) < before.imbalance(aim);
    (has_cold_row || (is_needed && is_better)).then_some(loaded)
}

/// The cheapest changes come first: a change of primary copies nothing, and widening takes nothing
/// from a cache.
fn make_changes(loaded: &mut LoadedTable<'_>, aim: f64) {
    widening::narrow(loaded);
    widening::widen(loaded, Heated::BeyondAnyMember, aim);
    separating::separate(loaded, Means::Promotion, aim);
    shedding::shed(loaded, Means::Promotion, aim);

    widening::widen(loaded, Heated::OnBusyMember, aim);
    separating::separate(loaded, Means::Move, aim);
    for _ in 0..MAX_ROUNDS {
        let changes_before = loaded.changed.len();
        shedding::shed(loaded, Means::Promotion, aim);
        shedding::shed(loaded, Means::Move, aim);
        if loaded.changed.len() == changes_before {
            return;
        }
    }
}
