//! The operator on a real API server, with the real StatefulSet and Deployment controllers.

mod api_outages;
mod backups;
mod departures;
mod drains;
mod failing_calls;
mod first_table;
mod health;
mod leadership;
mod load;
mod membership;
mod rollouts;
mod spec_changes;
mod storage;
mod validation;
