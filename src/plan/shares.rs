//! What a table must satisfy: how many replicas each member is due, how each row must be spread
//! over the failure domains, and how many partitions there are.
//!
//! Start at `fair_shares`. `overload` adjusts its result where `maxOverload` is set.

mod eased_partitions;
pub mod fair_shares;
mod load_network;
mod max_flow;
pub mod overload;
mod packed_limits;
pub mod partition_count;
pub mod quota;
pub mod replica_caps;
pub mod requirements;
pub mod row_builder;
pub mod spread;
pub mod water_filling;
