//! The signals that ask the process to stop.

use std::io;
use tokio::signal::unix::{SignalKind, signal};

/// Resolves on SIGTERM or SIGINT. Both are caught from the moment of the call.
pub fn shutdown_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
