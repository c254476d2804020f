//! Runs the asynchronous part of a command.

use super::error::{Error, failed};

/// Runs `work` to its end on a runtime of one thread, without waiting for the tasks that it leaves.
pub fn block_on<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(4)
        .build()
        .map_err(failed)?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
