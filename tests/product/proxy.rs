//! The sidecar on real sockets, following a ring file. These tests need no cluster.

mod admin;
mod connection_ends;
mod failover;
mod guard;
mod http;
mod keys;
mod limits;
mod load;
mod misdirected;
mod replication;
mod retries;
mod ring_updates;
mod shutdown;
mod streams;
