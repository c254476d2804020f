//! Keeps the sidecar within its container's limits on open files and memory, so that it refuses
//! work instead of being killed.

mod cgroup;
mod descriptors;
mod memory;
mod pressure;
mod streams;

pub use descriptors::{Descriptor, Descriptors, MAX_REFUSALS};
pub use memory::MemoryMonitor;
pub use pressure::ReadAllowance;
pub use streams::{BLOCKED_SOCKET_BYTES, HeldIn, StreamAccount, StreamList};
