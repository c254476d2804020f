//! The admin port: probes, metrics, the ring and the counts as JSON, and the status page. No call
//! changes how requests are routed.

mod load;
mod partitions;
mod prestop;
mod responses;
mod routes;
mod status;

pub use routes::Admin;
