//! Rounds a share to the whole counts that meet it.

/// Absorbs rounding error, so that a share of 341.9999999 counts as exactly 342.
pub const EPSILON: f64 = 1e-6;

/// The fewest and the most items that a member may hold.
#[derive(Clone, Copy, Debug)]
pub struct Quota {
    pub floor: u32,
    pub ceiling: u32,
}

impl Quota {
    /// The whole numbers that are less than one away from `share`.
    pub fn around(share: f64) -> Self {
        Self {
            floor: (share + EPSILON).floor() as u32,
            ceiling: (share - EPSILON).ceil() as u32,
        }
    }

    pub fn around_each(shares: &[f64]) -> Vec<Self> {
        shares.iter().copied().map(Self::around).collect()
    }

    pub fn contains(self, count: u32) -> bool {
        (self.floor..=self.ceiling).contains(&count)
    }
}
