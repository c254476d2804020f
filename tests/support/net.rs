//! Callers, members and relays, all on loopback.

pub mod address;
pub mod admin_port;
pub mod client;
pub mod curl;
pub mod grpc;
pub mod http2;
pub mod load;
pub mod member;
pub mod member_routes;
pub mod member_state;
pub mod raw;
pub mod relay;
