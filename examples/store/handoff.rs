//! The store's side of a hand-off: copy what it gains, and delete what it is released from.
//! Catch-ups and refills arrive as gains too, of partitions that it already holds.

use crate::client::{Error, fetch};
use crate::files::Files;
use http::Request;
use serde::Deserialize;
use std::collections::HashMap;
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

/// A partition that this member must copy.
#[derive(Deserialize)]
struct Gain {
    partition: u64,
    /// `None` until the copy may start.
    version: Option<u64>,
    from: Vec<Source>,
}

/// A member to copy from.
#[derive(Deserialize)]
struct Source {
    name: String,
    address: SocketAddr,
}

/// Copies what the operator's call lists, and answers with the partitions that have arrived. The
/// operator asks again about the others.
pub async fn answer_operator(files: &Files, body: &[u8]) -> Result<String, Error> {
    let partitions: Partitions = serde_json::from_slice(body)?;
    let mut ready = Vec::new();
    for gain in &partitions.gains {
        match copy(files, &partitions.id, gain).await {
            Ok(()) => ready.push(gain.partition),
            Err(error) => eprintln!("cannot copy partition {}: {error}", gain.partition),
        }
    }
    Ok(serde_json::json!({"ready": ready}).to_string())
}

/// Merges from every source, since each may have writes that the others lack.
async fn copy(files: &Files, ring_id: &str, gain: &Gain) -> Result<(), Error> {
    let version = gain.version.ok_or("the copy may not start yet")?;
    for source in &gain.from {
        // The source's guard requires these headers.
        let request = Request::get(format!("/handoff/{}", gain.partition))
            .header("ringway-ring", ring_id)
            .header("ringway-member", &source.name)
            .header("ringway-handoff", version);
        let lines = fetch(source.address, request).await?;
        files.merge(gain.partition, version, &lines)?;
    }
    eprintln!("copied partition {} at version {version}", gain.partition);
    Ok(())
}

/// Watches the sidecar's list of this member's partitions, and deletes those that it may drop.
pub struct SidecarWatcher {
    pub files: Arc<Files>,
    pub sidecar: SocketAddr,
    /// Whether to copy the gains that the sidecar lists, without a call from the operator.
    pub copy_unasked: bool,
}

impl SidecarWatcher {
    pub async fn run(self) {
        let mut last_version = 0;
        let mut copied_versions = HashMap::new();
        loop {
            match self.apply_next(last_version, &mut copied_versions).await {
                Ok(version) => last_version = version,
                Err(_) => tokio::time::sleep(RETRY_DELAY).await,
            }
        }
    }

    /// Waits for a version after `last_version`, acts on it, and returns it. `copied_versions` has
    /// the version under which each partition was last copied.
    async fn apply_next(
        &self,
        last_version: u64,
        copied_versions: &mut HashMap<u64, u64>,
    ) -> Result<u64, Error> {
        let request = Request::get(format!("/v1/partitions?after={last_version}"));
        let body = fetch(self.sidecar, request).await?;
        let partitions: Partitions = serde_json::from_slice(&body)?;

        for &partition in &partitions.may_drop {
            self.files.release(partition, partitions.version);
        }

        if self.copy_unasked {
            for gain in &partitions.gains {
                if let Some(version) = gain.version
                    && copied_versions.get(&gain.partition) != Some(&version)
                {
                    copy(&self.files, &partitions.id, gain).await?;
                    copied_versions.insert(gain.partition, version);
                }
            }
        }
        Ok(partitions.version)
    }
}
