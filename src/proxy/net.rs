//! Sockets, timers and tasks for a worker thread. Nothing here knows of requests or rings.

pub mod batch;
mod batched_stream;
mod executor;
mod socket;
mod timer_pool;

pub use batched_stream::BatchedStream;
pub use executor::LocalExecutor;
pub use socket::CloseMode;
pub use timer_pool::TimerPool;
