//! Tokens on a circle, which `HashRing` and `MultiRing` are both made of.
//!
//! A point on the circle belongs to the member of the next token. A partition's row comes from
//! walking on from its midpoint, past members and domains that the row already has enough of.

use crate::plan::shares::row_builder::RowBuilder;
use crate::plan::shares::spread::Spread;
use crate::ring::{MemberId, Table};

/// A token has its position in the upper 48 bits, and its member in these.
const MEMBER_BITS: u64 = 0xffff;

/// A member's place on the circle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Token(u64);

impl Token {
    pub fn new(position: u64, member: MemberId) -> Self {
        Self(position & !MEMBER_BITS | u64::from(member))
    }

    fn member(self) -> MemberId {
        (self.0 & MEMBER_BITS) as MemberId
    }

    fn is_before(self, point: u64) -> bool {
        self.0 | MEMBER_BITS < point
    }
}

pub struct Circle {
    /// Sorted.
    tokens: Vec<Token>,
}

impl Circle {
    pub fn new(mut tokens: Vec<Token>) -> Self {
        tokens.sort_unstable();
        Self { tokens }
    }

    /// The memory that the tokens take.
    pub fn bytes(&self) -> usize {
        size_of_val(self.tokens.as_slice())
    }

    /// Each token's member, and the fraction of the circle that belongs to that token.
    pub fn arcs(&self) -> impl Iterator<Item = (MemberId, f64)> {
        let count = self.tokens.len();
        self.tokens.iter().enumerate().map(move |(index, token)| {
            if count == 1 {
                return (token.member(), 1.0);
            }
            let previous = self.tokens[(index + count - 1) % count];
            let length = token.0.wrapping_sub(previous.0);
            (token.member(), length as f64 / 2_f64.powi(64))
        })
    }

    /// The member of the first token at or after a point.
    fn owner(&self, point: u64) -> MemberId {
        let next = self.tokens.partition_point(|token| token.is_before(point));
        let wrapped = if next == self.tokens.len() { 0 } else { next };
        self.tokens[wrapped].member()
    }
}

/// Where a hash falls, among several circles.
struct Location {
    circle: usize,
    point: u64,
}

impl Location {
    /// The upper part of a hash picks the circle, and the rest is the point on it.
    fn of_hash(hash: u64, circles: usize) -> Self {
        let product = u128::from(hash) * circles as u128;
        Self {
            circle: (product >> 64) as usize,
            point: product as u64,
        }
    }
}

/// The member that a hash belongs to, found by binary search, with no table.
pub fn owner(circles: &[Circle], hash: u64) -> MemberId {
    let location = Location::of_hash(hash, circles.len());
    circles[location.circle].owner(location.point)
}

/// Places each partition by its midpoint.
///
/// The walk from one token gives that token's member, then what still fits of the walk from the
/// next token. So one sweep backward serves all partitions, however far apart the tokens of a small
/// domain are.
pub(super) fn table(circles: &[Circle], spread: &Spread, partitions: usize) -> Table {
    let mut table = Table::new(partitions, spread.replicas);
    let mut builder = RowBuilder::new(spread);
    let locate = |partition| Location::of_hash(midpoint(partition, partitions), circles.len());
    let mut unplaced = (0..partitions)
        .rev()
        .map(|partition| (partition, locate(partition)))
        .peekable();

    for (index, circle) in circles.iter().enumerate().rev() {
        // Past the last token, the walk wraps round to the first.
        walk_from_first_token(circle, &mut builder);

        let mut unswept = circle.tokens.as_slice();
        while let Some((partition, location)) = unplaced.next_if(|(_, next)| next.circle == index) {
            while let [earlier @ .., token] = unswept
                && !token.is_before(location.point)
            {
                prepend(token.member(), &mut builder);
                unswept = earlier;
            }
            table.set_row(partition, &builder.row);
        }
    }
    table
}

/// The hash in the middle of a partition.
fn midpoint(partition: usize, partitions: usize) -> u64 {
    let half_partitions = 2 * partition as u128 + 1;
    ((half_partitions << 63) / partitions as u128) as u64
}

fn walk_from_first_token(circle: &Circle, builder: &mut RowBuilder<'_>) {
    builder.restart(&[]);
    for token in &circle.tokens {
        if builder.is_full() {
            break;
        }
        builder.try_add(token.member());
    }
}

/// Puts `member` first in the row, and keeps those of the others that still fit.
fn prepend(member: MemberId, builder: &mut RowBuilder<'_>) {
    let others = builder.row;
    builder.restart(&[member]);
    for &other in others.iter() {
        builder.try_add(other);
    }
}
