//! Tells a dead node from a slow member.
//!
//! A node that has died resets nothing, so its open connections look merely slow. A new connection
//! shows the difference.

use super::peer::Peer;
use std::cell::Cell;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// The requests that wait for one member share a check, so that they open few connections.
const MIN_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct NodeCheck {
    last_started: Cell<Option<Instant>>,
    was_unreachable: Cell<bool>,
}

impl NodeCheck {
    /// Tries a new connection, unless one was just tried. A dead node's peer is passed over.
    pub async fn is_node_dead(&self, peer: &Arc<Peer>) -> bool {
        let is_due = self
            .last_started
            .get()
            .is_none_or(|last| last.elapsed() >= MIN_INTERVAL);
        if is_due {
            self.last_started.set(Some(Instant::now()));
            let is_unreachable = peer.connect().await.is_err_and(|error| {
                matches!(
                    error.kind(),
                    ErrorKind::TimedOut | ErrorKind::HostUnreachable
                )
            });
            self.was_unreachable.set(is_unreachable);
            if is_unreachable {
                peer.pass_over();
            }
        }
        self.was_unreachable.get() && peer.is_passed_over()
    }
}
