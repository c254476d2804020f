//! The operator on a real API server, with the real StatefulSet and Deployment controllers.

mod api_outages;
mod first_table;
mod leadership;
mod membership;
mod rollouts;
mod spec_changes;
mod storage;
mod validation;
