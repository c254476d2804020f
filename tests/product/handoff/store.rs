//! The example stores as real processes, behind real guards.

mod catching_up;
mod contract;
mod preconditions;
mod programs;
mod rescaling;
mod scenario;
