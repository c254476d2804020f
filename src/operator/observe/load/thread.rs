//! The one thread on which all Rings' counts are read and parsed.
//!
//! Passes share the main thread, and plans a few blocking ones. A round can be tens of megabytes of
//! JSON, so it waits for neither, and neither waits for it.

use crate::log_target;
use crate::service::OwnedTask;
use std::sync::OnceLock;
use std::{future, io, thread};
use tokio::runtime::{Builder, Handle};

/// The thread is started for the first Ring that has `load`.
pub fn spawn(work: impl Future<Output = ()> + Send + 'static) -> OwnedTask {
    static RUNTIME: OnceLock<Handle> = OnceLock::new();
    let runtime = RUNTIME.get_or_init(|| {
        start().unwrap_or_else(|error| {
            tracing::warn!(
                target: log_target::OPERATOR,
                %error,
                "cannot start a thread for collecting counts, so passes may wait for it"
            );
            Handle::current()
        })
    });
    OwnedTask::new(runtime.spawn(work))
}

fn start() -> io::Result<Handle> {
    let (sender, receiver) = std::sync::mpsc::channel();
    // The runtime is made on its own thread, as it may not be dropped on another runtime's.
    let run = move || match Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => {
            let _ = sender.send(Ok(runtime.handle().clone()));
            runtime.block_on(future::pending::<()>());
        }
        Err(error) => {
            let _ = sender.send(Err(error));
        }
    };
    thread::Builder::new().name("load".to_owned()).spawn(run)?;
    receiver.recv().map_err(io::Error::other)?
}
