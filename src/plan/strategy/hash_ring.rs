//! The classic consistent hash: many tokens a member, in proportion to its weight.

use super::circle::Circle;
use crate::ring::hash::pair_hash;
use crate::ring::{Member, MemberId};

/// 32 MiB of tokens. Past it, the tokens per unit of weight are halved until they fit.
const MAX_TOKENS: f64 = (1 << 22) as f64;

pub fn circle(members: &[Member], tokens_per_weight: u32) -> Circle {
    let total: f64 = members.iter().map(|member| member.weight).sum();
    let mut density = f64::from(tokens_per_weight);
    while density * total > MAX_TOKENS {
        density /= 2.0;
    }
    Circle::new(
        members
            .iter()
            .zip(0..)
            .flat_map(|(member, id): (&Member, MemberId)| {
                let tokens = (member.weight * density).round().max(1.0) as u64;
                (0..tokens).map(move |token| (pair_hash(&member.name, token), id))
            }),
    )
}
