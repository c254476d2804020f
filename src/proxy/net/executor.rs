//! Lets hyper start tasks that are not `Send`.

/// Runs hyper's HTTP/2 tasks on the current worker thread.
#[derive(Clone, Copy)]
pub struct LocalExecutor;

impl<F: Future + 'static> hyper::rt::Executor<F> for LocalExecutor {
    fn execute(&self, future: F) {
        tokio::task::spawn_local(future);
    }
}
