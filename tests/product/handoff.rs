//! Hand-offs on a real API server.

mod conditions;
mod store;
mod timed_switch;
