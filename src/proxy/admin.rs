//! The admin port: probes, metrics, the ring as JSON, and the status page. It only reads.

mod partitions;
mod prestop;
mod responses;
mod routes;
mod status;

pub use routes::Admin;
