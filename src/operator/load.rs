//! What the operator makes of the sidecars' counts. Nothing here does I/O or reads a clock: the
//! calls are in `observe/load.rs`.
//!
//! | module | decides |
//! |---|---|
//! | `limits` | how often sidecars are asked, and how much a call may take |
//! | `answer` | whether to believe one sidecar's answer |
//! | `sweep` | whom a round asks, and what the answers of all sidecars add up to |
//! | `histories`, `streak` | how much of the traffic a sweep lacks, and for how long |
//! | `aggregator` | whether a sweep is complete enough for the estimate, and gives the `reading` |
//! | `summary` | when the figures have changed enough to be published again |

pub mod aggregator;
pub mod answer;
mod histories;
pub mod limits;
pub mod reading;
mod streak;
pub mod summary;
pub mod sweep;

#[cfg(test)]
mod tests;
