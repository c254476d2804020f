//! Sockets and timers for a worker thread. Nothing here knows of requests or rings.

pub mod batch;
mod batched_stream;
mod read;
pub mod read_throttle;
mod socket;
mod socket_handle;
mod splice;
mod tcp_info;
mod timer_pool;
mod yielding;

pub use batched_stream::BatchedStream;
pub use read::poll_read_bytes;
pub use socket::CloseMode;
pub use socket_handle::SocketHandle;
pub use splice::poll_splice;
pub use tcp_info::TcpInfo;
pub use timer_pool::TimerPool;
pub use yielding::Yielding;
