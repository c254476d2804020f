//! Logs each event, and records it on its Ring in the background.

use crate::cluster::call;
use crate::cluster::outage::Outage;
use crate::log_target;
use crate::operator::client::RingClient;
use crate::operator::decide::events::Event;
use crate::operator::state::identity::RingIdentity;
use crate::service::{Backoff, OwnedTask};
use k8s_openapi::api::core::v1::ObjectReference;
use kube::runtime::events::{self, Recorder};
use tokio::sync::{mpsc, watch};
use xxhash_rust::xxh3::xxh3_64;

/// The API server refuses an event's note beyond 1 KiB.
const MAX_NOTE_BYTES: usize = 1000;
/// Events beyond these are only logged.
const MAX_QUEUED_EVENTS: usize = 64;

pub struct EventWriter {
    ring: RingIdentity,
    queue: mpsc::Sender<events::Event>,
    pub outage: watch::Receiver<Option<Outage>>,
    _task: OwnedTask,
}

impl EventWriter {
    pub fn start(client: &RingClient) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_EVENTS);
        let (outage_sender, outage) = watch::channel(None);
        let task = RecordTask {
            recorder: client.context.events.clone(),
            ring: client.identity.object_reference(),
            outage: outage_sender,
        };
        Self {
            ring: client.identity.clone(),
            queue,
            outage,
            _task: OwnedTask::spawn(task.run(queued)),
        }
    }

    pub fn publish(&self, event: Event) {
        let reason = event.reason.as_str();
        let mut note = event.message;
        tracing::info!(
            target: log_target::EVENTS,
            namespace = self.ring.namespace,
            ring = self.ring.name,
            reason,
            "{note}"
        );

        note.truncate(note.floor_char_boundary(MAX_NOTE_BYTES));
        // The recorder folds events of one reason and action into the first, whatever their notes.
        let action = format!("Reconcile-{:08x}", xxh3_64(note.as_bytes()) as u32);
        let _ = self.queue.try_send(events::Event {
            type_: event.severity,
            reason: reason.to_owned(),
            note: Some(note),
            action,
            secondary: None,
        });
    }
}

struct RecordTask {
    recorder: Recorder,
    ring: ObjectReference,
    outage: watch::Sender<Option<Outage>>,
}

impl RecordTask {
    async fn run(self, mut queued: mpsc::Receiver<events::Event>) {
        while let Some(event) = queued.recv().await {
            self.record(&event).await;
            self.outage
                .send_if_modified(|outage| outage.take().is_some());
        }
    }

    /// Tries until it works, because nothing else would show that an outage has ended.
    async fn record(&self, event: &events::Event) {
        let mut backoff = Backoff::default();
        let mut outage = Outage::starting_now();
        while let Err(error) = call(self.recorder.publish(event, &self.ring)).await {
            tracing::warn!(target: log_target::EVENTS, %error, "cannot record an event");
            let is_about_this_event = matches!(error.code(), Some(400 | 404 | 409 | 422));
            if is_about_this_event {
                return;
            }
            outage.record("record an event", &error);
            self.outage.send_replace(Some(outage.clone()));
            tokio::time::sleep(backoff.next_wait().max(error.retry_after())).await;
        }
    }
}
