//! The classic consistent hash: each member has many tokens, in proportion to its weight.

use super::circle::{Circle, Token};
use crate::ring::hash::pair_hash;
use crate::ring::{Member, MemberId};

/// 32 MiB of tokens. Past it, the tokens per unit of weight are halved until they fit.
const MAX_TOKENS: f64 = (1 << 22) as f64;

pub fn circle(members: &[Member], tokens_per_weight: u32) -> Circle {
    let total_weight: f64 = members.iter().map(|member| member.weight).sum();
    let mut tokens_per_weight = f64::from(tokens_per_weight);
    while tokens_per_weight * total_weight > MAX_TOKENS {
        tokens_per_weight /= 2.0;
    }

    let mut tokens = Vec::new();
    for (id, member) in members.iter().enumerate() {
        let count = (member.weight * tokens_per_weight).round().max(1.0) as u64;
        let token = |number| Token::new(pair_hash(&member.name, number), id as MemberId);
        tokens.extend((0..count).map(token));
    }
    Circle::new(tokens)
}
