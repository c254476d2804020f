//! Logs an event, and records it on its Ring.

use crate::cluster::call;
use crate::log_target;
use crate::operator::client::RingClient;
use crate::operator::decide::events::Event;
use kube::runtime::events;
use xxhash_rust::xxh3::xxh3_64;

/// The API server refuses an event's note beyond 1 KiB.
const MAX_NOTE_BYTES: usize = 1000;

/// Returns at once. The call is made in the background, and its failure is only logged.
pub fn publish(client: &RingClient, event: Event) {
    let reason = event.reason.as_str();
    let mut note = event.message;
    tracing::info!(
        target: log_target::EVENTS,
        namespace = client.identity.namespace,
        ring = client.identity.name,
        reason,
        "{note}"
    );

    note.truncate(note.floor_char_boundary(MAX_NOTE_BYTES));
    // The recorder folds events of one reason and action into the first, whatever their notes.
    let action = format!("Reconcile-{:08x}", xxh3_64(note.as_bytes()) as u32);
    let record = events::Event {
        type_: event.severity,
        reason: reason.to_owned(),
        note: Some(note),
        action,
        secondary: None,
    };

    let recorder = client.context.events.clone();
    let ring = client.identity.object_reference();
    tokio::spawn(async move {
        if let Err(error) = call(recorder.publish(&record, &ring)).await {
            tracing::warn!(target: log_target::EVENTS, %error, "cannot record an event");
        }
    });
}
