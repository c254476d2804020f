//! Tells a dead node from a slow member, without disturbing a live one.
//!
//! A node that has died resets nothing, so its connections look merely slow. But a live node's
//! kernel acknowledges data and keep-alive probes, however busy the member is. So a connection that
//! waits for something gets TCP keep-alive, and the sidecar asks its own kernel what is unanswered.
//!
//! `TCP_USER_TIMEOUT` would be simpler, but it also ends a connection to a member that reads
//! slowly.

use super::peer::Peer;
use crate::log_target;
use crate::proxy::net::{SocketHandle, TcpInfo};
use socket2::TcpKeepalive;
use std::cell::Cell;
use std::convert::Infallible;
use std::io::ErrorKind;
use std::sync::{Arc, Once};
use std::time::Duration;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// The kernel ends a connection after this many unanswered probes.
const MAX_PROBES: u32 = 5;
/// How long a connection is quiet before its first probe, unless it is being checked for silence.
const QUIET_TIME: Duration = Duration::from_secs(3);

/// A node is *silent* after this many unanswered packets. Reads then go elsewhere, but nothing is
/// ended. One would be an ordinary loss.
const SILENT_AFTER_PACKETS: u8 = 2;
const SILENCE_CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// A connection is ended after this many unanswered packets, once `DEAD_TIME` has passed too.
const DEAD_AFTER_PACKETS: u8 = 4;
const DEAD_TIME: Duration = Duration::from_secs(5);
const DEATH_CHECK_INTERVAL: Duration = Duration::from_secs(2);

/// Each connection to a member has one.
pub struct DeadNodeDetector {
    pub(super) socket: SocketHandle,
    peer: Arc<Peer>,
    silences_when_opened: u32,
    /// How many requests and streams wait on the connection.
    watchers: Cell<u32>,
    is_checked_for_silence: Cell<bool>,
    last_death_check: Cell<Option<Instant>>,
    may_have_unacknowledged_data: Cell<bool>,
}

impl DeadNodeDetector {
    pub(super) fn new(socket: SocketHandle, peer: &Arc<Peer>) -> Self {
        Self {
            socket,
            peer: peer.clone(),
            silences_when_opened: peer.silences(),
            watchers: Cell::new(0),
            is_checked_for_silence: Cell::new(false),
            last_death_check: Cell::new(None),
            may_have_unacknowledged_data: Cell::new(false),
        }
    }

    /// Whether the node has gone silent since this connection was opened.
    pub fn is_suspect(&self) -> bool {
        self.peer.silences() != self.silences_when_opened
    }

    /// While this runs, the connection fails if its node dies. It does nothing for a short wait.
    pub async fn watch(&self) -> Infallible {
        sleep(DEATH_CHECK_INTERVAL).await;
        let _watcher = Watcher::new(self);
        loop {
            self.check_for_death();
            sleep(DEATH_CHECK_INTERVAL).await;
        }
    }

    /// Resolves when the node goes silent. Of the requests that wait for one member, only the one
    /// that holds `silence_check` asks the kernel, so thousands of long polls cost no more than
    /// one.
    pub(super) async fn wait_for_silence(&self, silence_check: &Mutex<()>) {
        let check_for_silence = async {
            let _lock = silence_check.lock().await;
            let _check = SilenceCheck::new(self);
            loop {
                // It looks twice, because the last packet's answer may still be on its way.
                let seemed_silent = self.seems_silent();
                sleep(SILENCE_CHECK_INTERVAL).await;
                if seemed_silent && self.seems_silent() {
                    return self.peer.record_silence();
                }
            }
        };
        tokio::select! {
            biased;
            () = self.peer.wait_for_silences_beyond(self.silences_when_opened) => {}
            () = check_for_silence => {}
        }
    }

    fn seems_silent(&self) -> bool {
        self.tcp_info()
            .is_some_and(|info| info.unanswered >= SILENT_AFTER_PACKETS)
    }

    /// The kernel sends no keep-alive probe while data is unacknowledged, and would resend that
    /// data for a quarter of an hour.
    fn check_for_death(&self) {
        let last_check = self.last_death_check.get();
        if last_check.is_some_and(|last| last.elapsed() < DEATH_CHECK_INTERVAL / 2) {
            return;
        }
        self.last_death_check.set(Some(Instant::now()));

        let traffic = self.socket.take_traffic().unwrap_or_default();
        if traffic.has_written {
            self.may_have_unacknowledged_data.set(true);
        }
        if traffic.has_read || !self.may_have_unacknowledged_data.get() {
            return;
        }
        let Some(info) = self.tcp_info() else { return };
        self.may_have_unacknowledged_data
            .set(info.has_unacknowledged_data);
        if info.unanswered >= DEAD_AFTER_PACKETS && info.since_last_ack >= DEAD_TIME {
            self.peer.record_silence();
            let _ = self.socket.time_out();
        }
    }

    fn tcp_info(&self) -> Option<TcpInfo> {
        static WARNING: Once = Once::new();
        let info = self.socket.tcp_info();
        if let Err(error) = &info
            && error.kind() != ErrorKind::NotConnected
        {
            WARNING.call_once(|| {
                tracing::warn!(
                    target: log_target::MEMBER_HEALTH,
                    %error,
                    "cannot ask the kernel about a connection; dead nodes may be found late"
                );
            });
        }
        info.ok()
    }

    fn update_keepalive(&self) {
        let quiet_time = if self.is_checked_for_silence.get() {
            Some(PROBE_INTERVAL)
        } else {
            (self.watchers.get() > 0).then_some(QUIET_TIME)
        };
        let keepalive = quiet_time.map(|quiet_time| {
            TcpKeepalive::new()
                .with_time(quiet_time)
                .with_interval(PROBE_INTERVAL)
                .with_retries(MAX_PROBES)
        });
        // It fails only if the connection is closed.
        let _ = self.socket.set_keepalive(keepalive.as_ref());
    }
}

struct Watcher<'a>(&'a DeadNodeDetector);

impl<'a> Watcher<'a> {
    fn new(detector: &'a DeadNodeDetector) -> Self {
        detector.watchers.update(|count| count + 1);
        detector.update_keepalive();
        Self(detector)
    }
}

impl Drop for Watcher<'_> {
    fn drop(&mut self) {
        self.0.watchers.update(|count| count - 1);
        self.0.update_keepalive();
    }
}

struct SilenceCheck<'a>(&'a DeadNodeDetector);

impl<'a> SilenceCheck<'a> {
    fn new(detector: &'a DeadNodeDetector) -> Self {
        detector.is_checked_for_silence.set(true);
        detector.update_keepalive();
        Self(detector)
    }
}

impl Drop for SilenceCheck<'_> {
    fn drop(&mut self) {
        self.0.is_checked_for_silence.set(false);
        self.0.update_keepalive();
    }
}
