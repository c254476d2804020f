//! What works directly works through the sidecar, and a sick member is no outage. `tests/interop`
//! shows the same with other people's clients and servers.

mod event_streams;
mod grpc;
mod hedging;
mod http1;
mod http2;
mod idle_callers;
mod long_bodies;
mod neighbours;
mod read_paths;
mod sick_members;
mod slow_members;
