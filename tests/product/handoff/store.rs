//! The example stores as real processes, behind real guards.

mod catching_up;
mod contract;
mod failing;
mod leaving;
mod preconditions;
mod programs;
mod rescaling;
mod scenario;
