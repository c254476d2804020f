//! Takes apart large parts that are too much for one member together.
//!
//! No member may have room for such a part. So it goes to one whose large parts leave room for it,
//! and that member then sheds small ones.

use super::loaded_table::{LoadedTable, Part};
use super::making_room::make_room;
use super::member_loads::MemberLoads;
use super::transfer::{Effect, Transfer, TransferKind};
use crate::ring::MemberId;

pub fn separate(loaded: &mut LoadedTable<'_>, kind: TransferKind, aim: f64) {
    for donor in loaded.loads.active() {
        let has_too_many = |loaded: &LoadedTable<'_>| loaded.loads.large_ratio(donor) > 1.0 + aim;
        if !has_too_many(loaded) {
            continue;
        }
        // The smallest go first, as they displace the least at their receivers.
        let loads = &loaded.loads;
        let movable = loads.large_part..loads.most_in_one_transfer(donor);
        let parts = loaded.parts_of(donor, |part| movable.contains(&part.requests));
        for part in parts.into_iter().rev() {
            if has_too_many(loaded)
                && loaded.may_change(part.partition)
                && let Some(transfer) = best_transfer(loaded, part, donor, kind)
                && (kind == TransferKind::Promotion
                    || make_room(loaded, transfer.to, transfer.requests))
            {
                loaded.set_row(part.partition, &transfer.row);
            }
        }
    }
}

fn best_transfer(
    loaded: &LoadedTable<'_>,
    part: Part,
    donor: MemberId,
    kind: TransferKind,
) -> Option<Transfer> {
    let loads = &loaded.loads;
    let effect = |to, requests| Effect::on(MemberLoads::large_ratio, loads, donor, to, requests);
    let helps = |transfer: &Transfer| {
        let effect = effect(transfer.to, transfer.requests);
        effect.receiver_after <= 1.0 || effect.narrows_gap() || effect.lowers_peak()
    };

    match kind {
        TransferKind::Promotion => {
            let after = |transfer: &Transfer| effect(transfer.to, transfer.requests).receiver_after;
            let helpful = Transfer::promotions(loaded, part.partition, donor).filter(helps);
            helpful.min_by(|left, right| after(left).total_cmp(&after(right)))
        }
        TransferKind::Move => {
            let receivers = loaded.receivers_of_large(part.requests);
            let receivers = receivers.take_while(|&to| {
                effect(to, part.requests).receiver_after < loads.large_ratio(donor)
            });
            let by_move = |to| Transfer::by_move(loaded, part.partition, donor, to);
            receivers.filter_map(by_move).find(helps)
        }
    }
}
