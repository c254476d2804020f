//! Passes parts from the members that have the most to those that have the least.
//!
//! The busiest member goes first, and offers its largest parts first, so that few changes do much.

use super::loaded_table::{LoadedTable, Part};
use super::member_loads::MemberLoads;
use super::receivers::Receivers;
use super::tolerance::Tolerance;
use super::transfer::{Effect, Transfer, TransferKind};
use crate::plan::model::member_set::MemberSet;
use crate::ring::MemberId;

/// Which transfers are taken.
#[derive(Clone, Copy)]
enum Acceptance {
    /// It leaves neither member outside the aim on the far side, so it needs no further change.
    Fits,
    /// It brings the two nearer to each other. That is all that can be had if, say, one zone has
    /// more than its share.
    NarrowsGap,
}

struct Shedder<'a> {
    acceptance: Acceptance,
    tolerance: Tolerance,
    joining: &'a MemberSet,
    /// The ratio that members without a hot partition would have if all were level.
    common_ratio: f64,
}

pub fn shed(
    loaded: &mut LoadedTable<'_>,
    kind: TransferKind,
    tolerance: Tolerance,
    joining: &MemberSet,
) {
    for acceptance in [Acceptance::Fits, Acceptance::NarrowsGap] {
        let shedder = Shedder {
            acceptance,
            tolerance,
            joining,
            common_ratio: loaded.loads.common_ratio(),
        };
        shedder.run(loaded, kind);
    }
}

impl Shedder<'_> {
    fn run(&self, loaded: &mut LoadedTable<'_>, kind: TransferKind) {
        let loads = &loaded.loads;
        let mut members: Vec<MemberId> = loads.active().collect();
        members.retain(|&member| loaded.members.is_up(member));
        members.sort_by(|&left, &right| loads.ratio(right).total_cmp(&loads.ratio(left)));

        let mut wanting = self.those_wanting(loaded, &members, kind);
        for &donor in &members {
            let is_over = self.is_over_aim(&loaded.loads, donor);
            let can_spare = loaded.loads.ratio(donor) > self.common_ratio;
            let has_reason = is_over || (can_spare && !wanting.is_empty());
            if !has_reason || loaded.is_at_change_limit() {
                continue;
            }
            match kind {
                TransferKind::Promotion => self.promote_others(loaded, donor),
                TransferKind::Move if is_over => self.move_parts(loaded, donor, &members),
                TransferKind::Move => self.move_parts(loaded, donor, &wanting),
            }
            wanting = self.those_wanting(loaded, &wanting, kind);
        }
    }

    fn those_wanting(
        &self,
        loaded: &LoadedTable<'_>,
        members: &[MemberId],
        kind: TransferKind,
    ) -> Vec<MemberId> {
        let wants = |&member: &MemberId| {
            let can_gain = match kind {
                TransferKind::Promotion => loaded.may_be_promoted(member),
                TransferKind::Move => loaded.may_receive(member),
            };
            can_gain && self.is_under_aim(&loaded.loads, member)
        };
        members.iter().copied().filter(wants).collect()
    }

    fn promote_others(&self, loaded: &mut LoadedTable<'_>, donor: MemberId) {
        let is_over = self.is_over_aim(&loaded.loads, donor);
        let has_taker = |part: &Part| match loaded.table.row(part.partition) {
            [primary, others @ ..] if *primary == donor => {
                is_over
                    || others
                        .iter()
                        .any(|&one| self.is_under_aim(&loaded.loads, one))
            }
            _ => false,
        };
        for Part { partition, .. } in loaded.parts_of(donor, has_taker) {
            let loads = &loaded.loads;
            let best = Transfer::promotions(loaded, partition, donor)
                .filter(|one| self.takes(loads, donor, one.to, one.requests))
                .min_by(|left, right| loads.ratio(left.to).total_cmp(&loads.ratio(right.to)));
            if let Some(transfer) = best.filter(|_| loaded.may_change(partition)) {
                loaded.set_row(partition, &transfer.row);
            }
        }
    }

    fn move_parts(&self, loaded: &mut LoadedTable<'_>, donor: MemberId, candidates: &[MemberId]) {
        let full_ratio = self.full_ratio(&loaded.loads, donor);
        let mut receivers = Receivers::new(loaded, candidates, full_ratio);
        if receivers.is_empty() {
            return;
        }
        for part in loaded.parts_of(donor, |_| true) {
            if loaded.may_change(part.partition) {
                self.move_part(loaded, donor, part, &mut receivers);
            }
        }
    }

    /// Gives a part to the member with the most room, of those that the spread allows.
    fn move_part(
        &self,
        loaded: &mut LoadedTable<'_>,
        donor: MemberId,
        part: Part,
        receivers: &mut Receivers,
    ) {
        while let Some(to) = receivers.first()
            && self.takes(&loaded.loads, donor, to, part.requests)
        {
            let transfer = Transfer::by_move(loaded, part.partition, donor, to);
            if let Some(transfer) = transfer
                && self.takes(&loaded.loads, donor, to, transfer.requests)
            {
                loaded.set_row(part.partition, &transfer.row);
                receivers.update_first(loaded);
                break;
            }
            receivers.pass_over_first();
        }
        receivers.start_next_part();
    }

    fn takes(&self, loads: &MemberLoads, donor: MemberId, to: MemberId, requests: f64) -> bool {
        let effect = Effect::on(MemberLoads::ratio, loads, donor, to, requests);
        let aim = self.aim_of(to);
        let is_wanted = self.is_over_aim(loads, donor) || self.is_under_aim(loads, to);
        let is_sound = match self.acceptance {
            Acceptance::Fits => {
                effect.receiver_after <= 1.0 + aim && effect.donor_after >= self.common_ratio - aim
            }
            Acceptance::NarrowsGap => effect.donor - effect.receiver > aim,
        };
        is_wanted && is_sound && effect.narrows_gap()
    }

    /// The ratio at which a member can take no more from this donor.
    fn full_ratio(&self, loads: &MemberLoads, donor: MemberId) -> f64 {
        if !self.is_over_aim(loads, donor) {
            return self.common_ratio;
        }
        match self.acceptance {
            Acceptance::Fits => 1.0 + self.tolerance.aim(),
            Acceptance::NarrowsGap => loads.ratio(donor) - self.tolerance.aim(),
        }
    }

    fn aim_of(&self, member: MemberId) -> f64 {
        if self.joining.contains(member.into()) {
            self.tolerance.aim_for_joiner()
        } else {
            self.tolerance.aim()
        }
    }

    fn is_under_aim(&self, loads: &MemberLoads, member: MemberId) -> bool {
        loads.ratio(member) < self.common_ratio - self.aim_of(member)
    }

    /// A member whose large parts are over its share has little to gain from the last small ones.
    fn is_over_aim(&self, loads: &MemberLoads, member: MemberId) -> bool {
        loads.ratio(member) > loads.large_ratio(member).max(1.0) * (1.0 + self.tolerance.aim())
    }
}
