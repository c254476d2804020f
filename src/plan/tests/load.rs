//! The planner and the estimator together, under simulated traffic.

// Single cases, with their right values.
mod changes;
mod levelling;
mod members;

// Seeded random histories.
mod histories;
mod stability;

// What the tests are built from.
mod simulation;
mod workload;
