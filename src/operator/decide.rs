//! Deciding: functions from what was observed to what is to be written. Nothing here does I/O or
//! reads a clock, so the tests are plain calls.
//!
//! In the order of a pass:
//!
//! | module | decides |
//! |---|---|
//! | `rivals` | which of two operators works on the Ring |
//! | `recovery` | whether to read the ConfigMaps, and what to believe of them |
//! | `spec` | which spec to work by |
//! | `endpoints`, `first_table` | who the members are, and whether to plan for them yet |
//! | `table` | the next table |
//! | `disruption` | which members may be evicted |
//! | `maintenance` | when to check the reader Role, and which parts of old tables to delete |
//! | `status`, `conditions`, `events` | what to report of the pass's `outcome` |
//! | `next_pass` | when to look again |

mod conditions;
pub mod disruption;
pub mod endpoints;
pub mod events;
pub mod first_table;
pub mod maintenance;
pub mod next_pass;
pub mod outcome;
pub mod recovery;
pub mod rivals;
pub mod spec;
pub mod status;
pub mod table;

#[cfg(test)]
mod tests;
