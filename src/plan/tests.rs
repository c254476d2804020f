//! The planner's tests. They go through `plan`, so they cover all of its stages together.

// Single cases, with their right values.
mod handoffs;
mod pacing;
mod placement;
mod resizing;
mod strategies;

// Seeded random histories.
mod failover;
mod histories;
mod load;

// What the tests are built from.
mod limit_checker;
mod min_cost_flow;
mod oracle;
mod random_input;
mod support;
