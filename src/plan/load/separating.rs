//! Takes apart large parts that are too much for one member together.
//!
//! No member may have room for such a part. So it goes to the one with the least in large parts,
//! which then sheds small ones.

use super::loaded_table::LoadedTable;
use super::transfer::{Effect, Means, Transfer};
use crate::ring::MemberId;

pub fn separate(loaded: &mut LoadedTable<'_>, means: Means, aim: f64) {
    for donor in loaded.loads.active() {
        let is_over = |loaded: &LoadedTable<'_>| loaded.loads.large_ratio(donor) > 1.0 + aim;
        if !is_over(loaded) {
            continue;
        }
        // The smallest that is enough displaces the least at its receiver.
        let mut parts = loaded.parts_of(donor);
        parts.retain(|part| part.requests > loaded.loads.large_part);
        for part in parts.into_iter().rev() {
            let is_movable = part.requests < loaded.loads.most_in_one_transfer(donor);
            if is_movable
                && is_over(loaded)
                && loaded.may_change(part.partition)
                && let Some(transfer) = best_transfer(loaded, part.partition, donor, means)
            {
                loaded.set_row(part.partition, &transfer.row);
            }
        }
    }
}

fn best_transfer(
    loaded: &LoadedTable<'_>,
    partition: usize,
    donor: MemberId,
    means: Means,
) -> Option<Transfer> {
    let loads = &loaded.loads;
    let transfers: Vec<Transfer> = match means {
        Means::Promotion => Transfer::promotions(loaded, partition, donor).collect(),
        Means::Move => {
            let by_move = |to| Transfer::by_move(loaded, partition, donor, to);
            loads.active().filter_map(by_move).collect()
        }
    };

    let effect = |transfer: &Transfer| Effect {
        donor: loads.large_ratio(donor),
        donor_after: loads.large_ratio(donor) - transfer.requests / loads.share(donor),
        receiver: loads.large_ratio(transfer.to),
        receiver_after: loads.large_ratio(transfer.to)
            + transfer.requests / loads.share(transfer.to),
    };
    let helpful = transfers
        .into_iter()
        .filter(|one| effect(one).narrows_gap());
    helpful.min_by(|left, right| {
        let by_large_parts =
            f64::total_cmp(&effect(left).receiver_after, &effect(right).receiver_after);
        by_large_parts.then(loads.ratio(left.to).total_cmp(&loads.ratio(right.to)))
    })
}
