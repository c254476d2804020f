//! What a plan has to tell the user besides its figures.

/// Why the table is not simply what the spec and the weights ask for.
#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    /// There is no member, so the table stays as it is.
    NoMembers,
    /// Every member has weight 0, so the table stays as it is.
    AllWeightsZero,
    /// There are fewer members than replicas, so rows are short.
    TooFewMembers { members: usize, replicas: usize },
    /// Spreading over domains overrides the weights of this many `members`. `member` is the one
    /// that is furthest over its weight.
    SpreadDecides {
        members: usize,
        member: String,
        share: f64,
        by_weight: f64,
    },
    /// `maxOverload` leaves this many partitions less evenly spread than they could be.
    SpreadEased { partitions: usize },
    /// Rounding can put a member `percent` off its share. `suggested` partitions would be enough.
    TooCoarse {
        percent: f64,
        suggested: Option<usize>,
    },
    /// A strategy without exact shares leaves this many `members` over 1% off theirs. `member` is
    /// the one that is furthest off.
    Uneven {
        members: usize,
        member: String,
        holds: u32,
        share: f64,
    },
    /// The spec's count is neither a multiple nor a divisor of the stored one, and is ignored.
    PartitionsDoNotFit { wanted: usize, stored: usize },
    /// A ring with hand-offs cannot be resized, so the spec's count is ignored.
    ResizeWithHandoff { stored: usize },
    /// The table is being merged into `partitions`, of which `apart` still have siblings on
    /// different members.
    Merging { partitions: usize, apart: usize },
}
