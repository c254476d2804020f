//! Tells trouble that lasts from a blip.

/// A restart of a sidecar, or a new table, costs fewer sweeps than this.
pub const LASTING_SWEEPS: u32 = 4;
/// For rings with so many sidecars that a sweep takes minutes.
const LASTING_SECONDS: f64 = 60.0;

/// Bad sweeps in a row.
#[derive(Default)]
pub struct Streak {
    pub sweeps: u32,
    seconds: f64,
}

impl Streak {
    pub fn extend(&mut self, seconds: f64) {
        self.sweeps = self.sweeps.saturating_add(1);
        self.seconds += seconds;
    }

    pub fn is_lasting(&self) -> bool {
        self.sweeps >= LASTING_SWEEPS || (self.sweeps > 1 && self.seconds >= LASTING_SECONDS)
    }
}
