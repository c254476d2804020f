//! Multi-ring hashing, after the Gluster project's: several rings, each with one token a member, in its own order.

use super::circle::Circle;
use crate::plan::random::{coprime, mix};
use crate::ring::{Member, MemberId};

pub fn circles(members: &[Member], rings: u32, replicas: usize) -> Vec<Circle> {
    // Shorter names first puts pod-9 before pod-10, so a StatefulSet grows at the end and shifts no other member.
    let mut basic: Vec<usize> = (0..members.len()).collect();
    basic.sort_by_key(|&at| (members[at].name.len(), &members[at].name));
    let total: f64 = basic.iter().map(|&at| members[at].weight).sum();
    let circle = |(stride, ring): (usize, u64)| {
        // Every order begins with the same member. Turning each ring keeps rounding from always favouring it.
        let turn = mix(ring);
        let mut passed = 0.0;
        Circle::new(order(members.len(), stride).into_iter().map(|place| {
            passed += members[basic[place]].weight;
            (
                ((passed / total * 2_f64.powi(64)) as u64).wrapping_add(turn),
                basic[place] as MemberId,
            )
        }))
    };
    strides(members.len(), rings as usize, replicas)
        .into_iter()
        .zip(0..)
        .map(circle)
        .collect()
}

/// Steps through `0..members` by `stride`, taking the next free one on landing on one already placed.
pub fn order(members: usize, stride: usize) -> Vec<usize> {
    let mut placed = vec![false; members];
    let mut at = 0;
    let place = |_| {
        while placed[at] {
            at = (at + 1) % members;
        }
        placed[at] = true;
        let here = at;
        at = (at + stride) % members;
        here
    };
    (0..members).map(place).collect()
}

/// 1, then the smallest strides that are coprime to each other and to the member count, and above the replica count.
/// With few members those conditions are dropped one by one, and at last the strides repeat.
pub fn strides(members: usize, rings: usize, replicas: usize) -> Vec<usize> {
    let mut strides = vec![1];
    for conditions in (0..=3).rev() {
        for stride in 2..members {
            let holds = || {
                let apart = strides.iter().all(|&other| coprime(stride, other));
                [coprime(stride, members), stride > replicas, apart][..conditions]
                    .iter()
                    .all(|&holds| holds)
            };
            if strides.len() < rings && !strides.contains(&stride) && holds() {
                strides.push(stride);
            }
        }
    }
    strides.into_iter().cycle().take(rings).collect()
}
