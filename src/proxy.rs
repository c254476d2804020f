//! The sidecar. Its folders are layers, and each imports only those below it in this table.
//!
//! | layer | job |
//! |---|---|
//! | `server` | listeners, worker threads, callers' connections, shutdown |
//! | `admin` | the admin port: probes, metrics, JSON and the status page |
//! | `route` | a caller's request: which members get it, failover, replicated writes |
//! | `guard` | a request that arrives at a member: admit it, or answer 421 |
//! | `forward` | one request to one member: retries, timeouts, and streaming the response back |
//! | `follow` | keeps the ring up to date, from the API server or a file, and renews the lease |
//! | `state` | the ring in use, the guard's fence and lease, and the metrics |
//! | `upstream` | connection pools, and members' health |
//! | `key` | finds a request's key |
//! | `message` | headers, bodies and error responses |
//! | `capacity` | keeps within the container's limits on memory and open files |
//! | `net` | batched sockets and timers |
//!
//! One control thread follows the ring, accepts connections and serves the admin port. Each worker
//! thread has its own connections and pools, so routing a request waits for no other thread.

mod admin;
mod capacity;
mod follow;
mod forward;
mod guard;
mod key;
mod message;
mod net;
mod options;
mod route;
mod server;
mod state;
mod upstream;

pub use options::Options;
pub use server::Proxy;
