//! Keeps the sidecar within its container's limits on open files and memory, so that it refuses
//! work instead of being killed.

mod body_budget;
mod cgroup;
mod descriptors;
mod memory;
mod pressure;
mod streams;

pub use body_budget::{BodyBudget, SizeClass};
pub use descriptors::{Descriptor, Descriptors, MAX_REFUSALS};
pub use memory::MemoryMonitor;
pub use pressure::ReadAllowance;
pub use streams::{BLOCKED_SOCKET_BYTES, HeldIn, StreamAccount, StreamList};
