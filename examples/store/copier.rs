//! Copies partitions from other members. A copy runs in the background, since it may outlast the
//! operator's call, and only once, however often that call is repeated.

use crate::client::{Error, fetch};
use crate::files::Files;
use http::Request;
use serde::Deserialize;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Semaphore, watch};

/// Well within the 30 s that the operator waits for an answer.
const ANSWER_WITHIN: Duration = Duration::from_secs(2);
const MAX_COPIES_AT_ONCE: usize = 4;

/// A partition that this member must copy.
#[derive(Deserialize)]
pub struct Gain {
    partition: u64,
    /// `None` until the copy may start.
    pub version: Option<u64>,
    from: Vec<Source>,
}

/// A member to copy from.
#[derive(Clone, Deserialize)]
struct Source {
    name: String,
    address: SocketAddr,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct CopyId {
    ring_id: String,
    partition: u64,
    version: u64,
}

#[derive(PartialEq)]
enum Progress {
    Running,
    Finished,
}

pub struct Copier {
    files: Arc<Files>,
    /// A copy that fails is forgotten, so that the next call starts it again.
    copies: watch::Sender<HashMap<CopyId, Progress>>,
    turns: Semaphore,
}

impl Copier {
    pub fn new(files: Arc<Files>) -> Self {
        Self {
            files,
            copies: watch::Sender::default(),
            turns: Semaphore::new(MAX_COPIES_AT_ONCE),
        }
    }

    /// Starts the copies that are new, waits briefly, and returns the partitions that have arrived.
    pub async fn copy(self: &Arc<Self>, ring_id: &str, gains: &[Gain]) -> Vec<u64> {
        let started = gains.iter().filter_map(|gain| self.start(ring_id, gain));
        let ids: Vec<CopyId> = started.collect();

        let mut changes = self.copies.subscribe();
        let all_ended = changes.wait_for(|copies| {
            let is_running = |id| copies.get(id) == Some(&Progress::Running);
            !ids.iter().any(is_running)
        });
        let _ = tokio::time::timeout(ANSWER_WITHIN, all_ended).await;

        let copies = self.copies.borrow();
        let is_finished = |id: &&CopyId| copies.get(id) == Some(&Progress::Finished);
        let finished = ids.iter().filter(is_finished);
        finished.map(|id| id.partition).collect()
    }

    /// `None` if the copy may not start yet.
    fn start(self: &Arc<Self>, ring_id: &str, gain: &Gain) -> Option<CopyId> {
        let id = CopyId {
            ring_id: ring_id.to_owned(),
            partition: gain.partition,
            version: gain.version?,
        };
        self.copies.send_modify(|copies| {
            if !copies.contains_key(&id) {
                copies.insert(id.clone(), Progress::Running);
                tokio::spawn(self.clone().run(id.clone(), gain.from.clone()));
            }
        });
        Some(id)
    }

    async fn run(self: Arc<Self>, id: CopyId, sources: Vec<Source>) {
        let (partition, version) = (id.partition, id.version);
        let result = self.merge_from(&id, &sources).await;
        self.copies.send_modify(|copies| match result {
            Ok(()) => {
                eprintln!("copied partition {partition} at version {version}");
                copies.insert(id, Progress::Finished);
            }
            Err(error) => {
                eprintln!("cannot copy partition {partition}: {error}");
                copies.remove(&id);
            }
        });
    }

    /// Merges from every source, since each may have writes that the others lack.
    async fn merge_from(&self, id: &CopyId, sources: &[Source]) -> Result<(), Error> {
        let _turn = self.turns.acquire().await?;
        for source in sources {
            // The source's guard requires these headers.
            let request = Request::get(format!("/handoff/{}", id.partition))
                .header("ringway-ring", &id.ring_id)
                .header("ringway-member", &source.name)
                .header("ringway-handoff", id.version);
            let lines = fetch(source.address, request).await?;
            tokio::task::block_in_place(|| self.files.merge(id.partition, id.version, &lines))?;
        }
        Ok(())
    }
}
