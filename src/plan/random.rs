//! Repeatable scattering. A library's generator may change between its versions, and the plan with it.

/// SplitMix64.
pub struct Random(u64);

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Scrambles a number, one to one.
pub fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub fn draw(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        mix(self.0)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.draw()) * bound as u128) >> 64) as usize
    }
}

pub fn coprime(mut a: usize, mut b: usize) -> bool {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a == 1
}

/// Circles through `0..length` for ever, each number once a lap, with neighbours far apart.
#[derive(Clone, Copy, Default)]
pub struct Scatter {
    pub at: usize,
    stride: usize,
    length: usize,
}

impl Scatter {
    pub fn new(length: usize, start: usize) -> Self {
        let stride = (length * 618 / 1000..length)
            .find(|&stride| coprime(stride, length))
            .unwrap_or(0);
        Self {
            at: start,
            stride,
            length,
        }
    }

    pub fn advance(&mut self) {
        self.at += self.stride;
        if self.at >= self.length {
            self.at -= self.length;
        }
    }

    /// One lap.
    pub fn once(length: usize) -> impl Iterator<Item = usize> {
        let mut scatter = Self::new(length, 0);
        (0..length).map(move |_| {
            let at = scatter.at;
            scatter.advance();
            at
        })
    }
}
