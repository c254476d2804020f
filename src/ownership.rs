//! The protocol that gives each partition at most one owner, under `exclusive`. Nothing here does
//! I/O or reads a clock, so a simulation runs the same code as the operator and the guards.
//! `docs/exclusive.md` explains why it is safe.
//!
//! | module | side | decides |
//! |---|---|---|
//! | `holder` | guard | which partitions it may serve, and until when |
//! | `messages` | both | what the operator asks a guard, and what that answers |
//! | `assigner` | operator | the next record, by `waits`, `health` and `choice` |
//! | `inputs` | operator | nothing: it is the members, the table and the spec |
//! | `waits` | operator | when a partition's last owner has surely stopped |
//! | `health` | operator | which members are fit to own |
//! | `choice` | operator | which member should own a partition |
//! | `summary` | operator | what the Ring's status says |
//!
//! Safety rests on `holder` and `waits` alone. Each `now` is from a monotonic clock of the caller's
//! own, and is never compared with another machine's.

pub mod assigner;
mod choice;
mod health;
pub mod holder;
pub mod inputs;
pub mod messages;
pub mod summary;
mod waits;

#[cfg(test)]
mod tests;
