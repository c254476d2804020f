//! The store's side of a hand-off: copy what it gains, and delete what it is released from.
//! Catch-ups and refills arrive as gains too, of partitions that it already holds.

use crate::client::{Error, fetch};
use crate::copier::{Copier, Gain};
use crate::files::Files;
use http::Request;
use serde::Deserialize;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

const RETRY_DELAY: Duration = Duration::from_millis(200);

/// The body of the operator's call, and of the sidecar's `/v1/partitions`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Partitions {
    /// The ring's id.
    id: String,
    version: u64,
    gains: Vec<Gain>,
    #[serde(default)]
    may_drop: Vec<u64>,
}

/// Answers with the partitions that have arrived. The operator asks again about the others.
pub async fn answer_operator(copier: &Arc<Copier>, body: &[u8]) -> Result<String, Error> {
    let partitions: Partitions = serde_json::from_slice(body)?;
    let ready = copier.copy(&partitions.id, &partitions.gains).await;
    Ok(serde_json::json!({"ready": ready}).to_string())
}

/// Watches the sidecar's list of this member's partitions, and deletes those that it may drop.
pub struct SidecarWatcher {
    pub files: Arc<Files>,
    pub copier: Arc<Copier>,
    pub sidecar: SocketAddr,
    /// Whether to copy the gains that the sidecar lists, without a call from the operator.
    pub copy_unasked: bool,
}

impl SidecarWatcher {
    pub async fn run(self) {
        let mut last_version = 0;
        loop {
            match self.apply_next(last_version).await {
                Ok(version) => last_version = version,
                Err(_) => tokio::time::sleep(RETRY_DELAY).await,
            }
        }
    }

    /// Waits for a version after `last_version`, acts on it, and returns it.
    async fn apply_next(&self, last_version: u64) -> Result<u64, Error> {
        let request = Request::get(format!("/v1/partitions?after={last_version}"));
        let body = fetch(self.sidecar, request).await?;
        let partitions: Partitions = serde_json::from_slice(&body)?;

        for &partition in &partitions.may_drop {
            self.files.release(partition, partitions.version);
        }

        if self.copy_unasked {
            let gains = &partitions.gains;
            let wanted = gains.iter().filter(|gain| gain.version.is_some()).count();
            let ready = self.copier.copy(&partitions.id, gains).await;
            if ready.len() < wanted {
                return Err("some copies have not finished".into());
            }
        }
        Ok(partitions.version)
    }
}
