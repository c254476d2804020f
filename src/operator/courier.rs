//! Asks members what hand-offs wait for: whether a source's guard has begun, and whether a newcomer has copied.
//! Each member has a task of its own, so one that is stuck holds up no other.

use super::member_call::{self, Call};
use crate::plan::Progress;
use crate::ring::handoff::Handoff;
use crate::ring::{MemberId, Ring, view};
use crate::service::{Backoff, OwnedTask};
use http::StatusCode;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::{sync::watch, time::sleep};

/// Partitions in one call to a newcomer.
const BATCH: usize = 64;
/// Without a guard nothing fences stale sidecars, so they at least get a moment to catch up.
const UNGUARDED_GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Default, PartialEq)]
pub struct Heard {
    confirmed: BTreeMap<String, u64>,
    copied: BTreeMap<String, BTreeMap<usize, u64>>,
    /// Why the last call to a member failed.
    pub trouble: BTreeMap<String, String>,
}

/// A member, and the path to call it at if it is a newcomer.
type Errand = (String, Option<String>);

#[derive(Default)]
pub struct Courier {
    pub heard: watch::Sender<Heard>,
    ring: Option<watch::Sender<Ring>>,
    errands: BTreeMap<Errand, OwnedTask>,
}

impl Courier {
    pub fn progress(&self, accepted_loss: u64) -> Progress {
        let Heard {
            confirmed, copied, ..
        } = self.heard.borrow().clone();
        Progress {
            confirmed: Some(confirmed),
            copied,
            accepted_loss,
        }
    }

    /// Starts and ends errands to fit a ring that has been published.
    pub fn follow(&mut self, ring: Ring, path: Option<&str>) {
        let layout = ring.layout.clone();
        if layout.open_handoffs().is_empty() {
            (self.ring, self.errands) = Default::default();
            self.heard
                .send_if_modified(|heard| std::mem::take(heard) != Heard::default());
            return;
        }
        let mut wanted: BTreeSet<(MemberId, bool)> = BTreeSet::new();
        for handoff in layout.open_handoffs() {
            let (asked, copies) = if handoff.copy.is_some() {
                (&handoff.incoming, true)
            } else {
                (&handoff.from, false)
            };
            wanted.extend(
                asked
                    .iter()
                    .filter(|_| !copies || path.is_some())
                    .map(|&member| (member, copies)),
            );
        }
        let errand = |(member, copies): (MemberId, bool)| {
            (
                layout.name_of(member).to_owned(),
                path.filter(|_| copies).map(str::to_owned),
            )
        };
        let wanted: BTreeSet<Errand> = wanted.into_iter().map(errand).collect();
        let rings = self
            .ring
            .get_or_insert_with(|| watch::Sender::new(ring.clone()));
        if *rings.borrow() != ring {
            rings.send_replace(ring);
        }
        self.errands.retain(|errand, _| wanted.contains(errand));
        for errand in wanted {
            self.errands.entry(errand.clone()).or_insert_with(|| {
                OwnedTask::spawn(run(errand, rings.subscribe(), self.heard.clone()))
            });
        }
    }
}

enum Outcome {
    Advanced,
    NotYet,
    NothingToAsk,
}

async fn run(
    (member, path): Errand,
    mut rings: watch::Receiver<Ring>,
    heard: watch::Sender<Heard>,
) {
    let (mut backoff, mut next) = (Backoff::default(), 0);
    loop {
        let ring = rings.borrow_and_update().clone();
        let outcome = match &path {
            Some(path) => ask_newcomer(&ring, &member, path, &mut next, &heard).await,
            None => ask_source(&ring, &member, &heard).await,
        };
        heard.send_if_modified(|heard| match &outcome {
            Ok(_) => heard.trouble.remove(&member).is_some(),
            Err(trouble) => {
                heard
                    .trouble
                    .insert(member.clone(), trouble.clone())
                    .as_ref()
                    != Some(trouble)
            }
        });
        match outcome {
            Ok(Outcome::Advanced) => backoff = Backoff::default(),
            // Batches that have not had their turn do not wait for one that is slow.
            Ok(Outcome::NotYet) if next > 0 => {}
            Ok(Outcome::NotYet) | Err(_) => sleep(backoff.next_wait()).await,
            Ok(Outcome::NothingToAsk) if rings.changed().await.is_ok() => {}
            Ok(Outcome::NothingToAsk) => return,
        }
    }
}

async fn ask_source(
    ring: &Ring,
    member: &str,
    heard: &watch::Sender<Heard>,
) -> Result<Outcome, String> {
    let known = heard.borrow().confirmed.get(member).copied().unwrap_or(0);
    let waits = |handoff: &Handoff| {
        handoff.since > known
            && handoff
                .from
                .iter()
                .any(|&id| ring.layout.name_of(id) == member)
    };
    if !ring.layout.open_handoffs().iter().any(waits) {
        return Ok(Outcome::NothingToAsk);
    }
    let answer = Call::to(ring, member)?.confirm().await?;
    match (answer.guarded, answer.status) {
        (true, StatusCode::NO_CONTENT) => {}
        (true, _) => return Err(answer.complaint()),
        (false, _) => sleep(UNGUARDED_GRACE).await,
    }
    heard.send_modify(|heard| _ = heard.confirmed.insert(member.to_owned(), ring.version()));
    Ok(Outcome::Advanced)
}

/// `next` is the partition that this batch starts at, and is 0 again once all have been asked about.
async fn ask_newcomer(
    ring: &Ring,
    member: &str,
    path: &str,
    next: &mut usize,
    heard: &watch::Sender<Heard>,
) -> Result<Outcome, String> {
    let done = heard
        .borrow()
        .copied
        .get(member)
        .cloned()
        .unwrap_or_default();
    let mut gains = view::gains(ring, member);
    gains.retain(|gain| {
        gain.version.is_some() && gain.version != done.get(&gain.partition).copied()
    });
    let start = gains
        .iter()
        .position(|gain| gain.partition >= *next)
        .unwrap_or(0);
    let batch = &gains[start..gains.len().min(start + BATCH)];
    *next = gains.get(start + BATCH).map_or(0, |gain| gain.partition);
    if batch.is_empty() {
        return Ok(Outcome::NothingToAsk);
    }
    let body = serde_json::json!({"id": ring.layout.id, "version": ring.version(), "member": member, "gains": batch});
    let ready = member_call::ready_partitions(
        &Call::to(ring, member)?.post(path, body.to_string()).await?,
    )?;
    let copied: Vec<_> = batch
        .iter()
        .filter(|gain| ready.contains(&gain.partition))
        .filter_map(|gain| Some((gain.partition, gain.version?)))
        .collect();
    if copied.is_empty() {
        return Ok(Outcome::NotYet);
    }
    heard.send_modify(|heard| {
        heard
            .copied
            .entry(member.to_owned())
            .or_default()
            .extend(copied)
    });
    Ok(Outcome::Advanced)
}
