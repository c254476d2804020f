//! Hand-offs on a real API server.

mod conditions;
mod old_tables;
mod store;
mod timed_switch;
