//! Tokens on a circle, which both ring strategies are made of.

use crate::plan::spread::Spread;
use crate::ring::{MemberId, Table};

/// Sorted tokens. Each is a position in its upper 48 bits, and its member in the lower 16.
pub struct Circle(Vec<u64>);

const MEMBER_BITS: u64 = 0xffff;

impl Circle {
    pub fn new(tokens: impl Iterator<Item = (u64, MemberId)>) -> Self {
        let mut tokens: Vec<u64> = tokens
            .map(|(at, member)| at & !MEMBER_BITS | u64::from(member))
            .collect();
        tokens.sort_unstable();
        Self(tokens)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.0.as_slice())
    }

    fn member(&self, token: usize) -> MemberId {
        (self.0[token] & MEMBER_BITS) as MemberId
    }

    /// The first token at or after a point.
    fn next_token(&self, point: u64) -> usize {
        let token = self.0.partition_point(|&token| token | MEMBER_BITS < point);
        if token == self.0.len() { 0 } else { token }
    }

    /// Each token's member, and the fraction of the circle that belongs to it.
    pub fn arcs(&self) -> impl Iterator<Item = (MemberId, f64)> {
        (0..self.0.len()).map(|token| {
            let before = self.0[token.checked_sub(1).unwrap_or(self.0.len() - 1)];
            let length = self.0[token].wrapping_sub(before) as f64 / 2_f64.powi(64);
            (
                self.member(token),
                if self.0.len() == 1 { 1.0 } else { length },
            )
        })
    }
}

/// The upper part of a hash picks the circle, and the rest is the point on it.
fn locate(circles: usize, hash: u64) -> (usize, u64) {
    let product = u128::from(hash) * circles as u128;
    ((product >> 64) as usize, product as u64)
}

/// The member that a hash belongs to, found by binary search, with no table.
pub fn owner(circles: &[Circle], hash: u64) -> MemberId {
    let (circle, point) = locate(circles.len(), hash);
    circles[circle].member(circles[circle].next_token(point))
}

/// Places each partition by its midpoint: walk on from there, past members and domains that the row has enough of.
///
/// The walk from one token gives that token's member, then what still fits of the walk from the next token. So one
/// sweep backward serves all partitions, however far apart the tokens of a small domain are.
pub(super) fn table(circles: &[Circle], spread: &Spread, partitions: usize) -> Table {
    let midpoint =
        |partition: usize| (((2 * partition as u128 + 1) << 63) / partitions as u128) as u64;
    let mut table = Table::new(partitions, spread.replicas);
    let mut builder = spread.builder();
    let mut unplaced = (0..partitions)
        .rev()
        .map(|at| (at, locate(circles.len(), midpoint(at))))
        .peekable();
    for (index, circle) in circles.iter().enumerate().rev() {
        builder.restart(&[]);
        for token in 0..circle.0.len() {
            if builder.is_full() {
                break;
            }
            builder.try_add(circle.member(token));
        }
        let mut passed = circle.0.len();
        while let Some((partition, (_, point))) = unplaced.next_if(|(_, (on, _))| *on == index) {
            while passed > 0 && circle.0[passed - 1] | MEMBER_BITS >= point {
                passed -= 1;
                let later = builder.row;
                builder.restart(&[circle.member(passed)]);
                for &member in later.iter() {
                    builder.try_add(member);
                }
            }
            table.set_row(partition, &builder.row);
        }
    }
    table
}
