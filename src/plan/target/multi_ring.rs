//! Multi-ring hashing, after the Gluster project's.
//!
//! There are several rings, and each member has one token on each, with an arc as long as its
//! weight. Each ring takes the members in another order, so a member has many different neighbours.

use super::circle::{Circle, Token};
use crate::plan::model::random::{are_coprime, scramble};
use crate::ring::{Member, MemberId};

pub fn circles(members: &[Member], rings: u32, replicas: usize) -> Vec<Circle> {
    // Shorter names first puts pod-9 before pod-10. So a StatefulSet grows at the end, and shifts
    // no other member.
    let mut by_name: Vec<usize> = (0..members.len()).collect();
    by_name.sort_by_key(|&member| (members[member].name.len(), &members[member].name));
    let total_weight: f64 = by_name.iter().map(|&member| members[member].weight).sum();

    let strides = strides(members.len(), rings as usize, replicas);
    let mut circles = Vec::with_capacity(strides.len());
    for (ring, stride) in strides.into_iter().enumerate() {
        // Every order begins with the same member. Rotating each ring keeps rounding from always
        // favouring it.
        let rotation = scramble(ring as u64);

        let mut tokens = Vec::with_capacity(members.len());
        let mut weight_so_far = 0.0;
        for rank in order(members.len(), stride) {
            let member = by_name[rank];
            weight_so_far += members[member].weight;
            let position = (weight_so_far / total_weight * 2_f64.powi(64)) as u64;
            tokens.push(Token::new(
                position.wrapping_add(rotation),
                member as MemberId,
            ));
        }
        circles.push(Circle::new(tokens));
    }
    circles
}

/// Steps through `0..members` by `stride`. Where it lands on one that is already placed, it takes
/// the next free one.
pub fn order(members: usize, stride: usize) -> Vec<usize> {
    let mut order = Vec::with_capacity(members);
    let mut is_placed = vec![false; members];
    let mut next = 0;
    for _ in 0..members {
        while is_placed[next] {
            next = (next + 1) % members;
        }
        is_placed[next] = true;
        order.push(next);
        next = (next + stride) % members;
    }
    order
}

/// One stride for each ring: 1, and then the smallest that meet three conditions. They are coprime
/// to the member count, above the replica count, and coprime to each other.
///
/// With few members the conditions are dropped one by one, last first. Then the strides repeat.
pub fn strides(members: usize, rings: usize, replicas: usize) -> Vec<usize> {
    let mut strides = vec![1];
    for required in (0..=3).rev() {
        for stride in 2..members {
            if strides.len() >= rings || strides.contains(&stride) {
                continue;
            }
            let conditions = [
                are_coprime(stride, members),
                stride > replicas,
                strides.iter().all(|&other| are_coprime(stride, other)),
            ];
            if conditions[..required].iter().all(|&holds| holds) {
                strides.push(stride);
            }
        }
    }
    strides.into_iter().cycle().take(rings).collect()
}
