//! The admin port: probes, metrics, the ring and the counts as JSON, and the status page. No call
//! changes how requests are routed.

mod listing;
mod load;
mod member_state;
mod partitions;
mod prestop;
mod responses;
mod ring_routes;
mod routes;
mod status;

pub use listing::Lister;
pub use ring_routes::RingAdmin;
pub use routes::{Admin, ReadyWhen};
