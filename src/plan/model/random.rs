//! Repeatable random numbers and orders.
//!
//! These are written out here because a library's generator may change between its versions, and
//! the plan would change with it.

/// The SplitMix64 generator.
pub struct Random {
    state: u64,
}

/// SplitMix64's increment: 2^64 divided by the golden ratio.
const INCREMENT: u64 = 0x9e37_79b9_7f4a_7c15;

impl Random {
    pub fn new(seed: u64) -> Self {
        Self { state: seed }
    }

    /// A number in `0..bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_add(INCREMENT);
        let product = u128::from(scramble(self.state)) * bound as u128;
        (product >> 64) as usize
    }
}

/// SplitMix64's output function. It maps numbers one to one.
pub fn scramble(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

pub fn are_coprime(mut left: usize, mut right: usize) -> bool {
    while right != 0 {
        (left, right) = (right, left % right);
    }
    left == 1
}

/// Cycles through `0..length`, visiting each number once a cycle, with neighbours far apart.
#[derive(Clone, Copy)]
pub struct StridedOrder {
    pub index: usize,
    stride: usize,
    length: usize,
}

impl StridedOrder {
    pub fn new(length: usize, start: usize) -> Self {
        // A stride near the golden section spreads best, and a coprime one reaches every number.
        let golden_section = length * 618 / 1000;
        let stride = (golden_section..length).find(|&stride| are_coprime(stride, length));
        Self {
            index: start,
            stride: stride.unwrap_or(0),
            length,
        }
    }

    pub fn advance(&mut self) {
        self.index += self.stride;
        if self.index >= self.length {
            self.index -= self.length;
        }
    }

    /// One cycle, from 0.
    pub fn indices(length: usize) -> impl Iterator<Item = usize> {
        let mut order = Self::new(length, 0);
        (0..length).map(move |_| {
            let index = order.index;
            order.advance();
            index
        })
    }
}
