//! The bounds on collecting counts.

use std::time::Duration;

pub const MAX_CALLS_PER_ROUND: usize = 128;
pub const CALL_TIMEOUT: Duration = Duration::from_secs(3);

const SHORTEST_PERIOD: Duration = Duration::from_secs(1);
const LONGEST_PERIOD: Duration = Duration::from_secs(15);

const MAX_CONCURRENT_CALLS: usize = 16;
/// What the answers that are being read may take together.
const MAX_BYTES_IN_FLIGHT: usize = 32 << 20;
/// Room for two counts of seven digits. A few may be longer, as few partitions can be that hot.
const BYTES_PER_PARTITION: usize = 16;
const SPARE_BYTES: usize = 16 << 10;

/// The time from one round to the next. Each of the pacer's intervals then has fresh counts.
pub fn round_period(rebalance_interval: Duration) -> Duration {
    (rebalance_interval / 2).clamp(SHORTEST_PERIOD, LONGEST_PERIOD)
}

pub fn max_answer_bytes(partitions: usize) -> usize {
    SPARE_BYTES + partitions * BYTES_PER_PARTITION
}

pub fn concurrent_calls(partitions: usize) -> usize {
    (MAX_BYTES_IN_FLIGHT / max_answer_bytes(partitions)).clamp(2, MAX_CONCURRENT_CALLS)
}
