//! A real control plane, and a namespace in it for each test.

pub mod callers;
pub mod control_plane;
pub mod history;
pub mod kubelet;
pub mod namespace;
pub mod operator;
pub mod programs;
pub mod ring;
pub mod scenario;
