//! What is compared, and the figures for each. These types are also the JSON output.

use serde::Serialize;

/// Ringway's three strategies, and a baseline.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Algorithm {
    Partition,
    MultiRing,
    HashRing,
    /// `hash % members`, with the next members as replicas.
    Modulo,
}

impl Algorithm {
    pub const ALL: [Self; 4] = [
        Self::Partition,
        Self::MultiRing,
        Self::HashRing,
        Self::Modulo,
    ];
}

/// One algorithm's figures. Deviations, moves and rises are fractions.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Score {
    pub strategy: Algorithm,
    pub worst_deviation: f64,
    pub badly_spread: usize,
    pub join: Movement,
    pub loss: Movement,
    pub worst_rise: f64,
    pub fewest_partners: usize,
    pub bytes: usize,
    pub build_seconds: f64,
    pub lookup_nanoseconds: f64,
    pub tokens: Option<TokenScore>,
}

/// The fraction of all replicas that moves when the members change, and the least that could.
#[derive(Serialize)]
pub struct Movement {
    pub moved: f64,
    pub least: f64,
}

/// The figures for a ring strategy that is used as sorted tokens, with no table.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TokenScore {
    pub worst_deviation: f64,
    pub bytes: usize,
    pub lookup_nanoseconds: f64,
}
