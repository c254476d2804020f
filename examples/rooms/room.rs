//! The rooms on this pod, and who is in each.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};
use tokio::sync::broadcast;

/// A guest who falls this many messages behind is disconnected.
const BACKLOG: usize = 256;

/// A room that has been away and has come back is a new one, as it may have changed meanwhile.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct RoomId {
    pub name: String,
    /// The request's `Ringway-Epoch`.
    pub epoch: u64,
}

pub struct Rooms {
    pod: String,
    channels: Mutex<HashMap<RoomId, broadcast::Sender<String>>>,
}

impl Rooms {
    pub fn new(pod: String) -> Self {
        Self {
            pod,
            channels: Mutex::default(),
        }
    }

    pub fn join(&self, room: &RoomId) -> broadcast::Receiver<String> {
        self.log(room, "join");
        let mut channels = self.lock();
        channels.retain(|_, channel| channel.receiver_count() > 0);
        let new_channel = || broadcast::Sender::new(BACKLOG);
        let channel = channels.entry(room.clone()).or_insert_with(new_channel);
        channel.subscribe()
    }

    pub fn say(&self, room: &RoomId, text: &str) {
        self.log(room, "say");
        if let Some(channel) = self.lock().get(room) {
            // It fails only if everyone has left.
            let _ = channel.send(text.to_owned());
        }
    }

    pub fn describe(&self, room: &RoomId) -> String {
        let guests = self.lock().get(room).map_or(0, |it| it.receiver_count());
        let RoomId { name, epoch } = room;
        format!(
            "{name} is on {}, in epoch {epoch}; guests: {guests}",
            self.pod
        )
    }

    /// The logs of all pods together show that no two ever served a room at once.
    fn log(&self, RoomId { name, epoch }: &RoomId, event: &str) {
        let time = SystemTime::now().duration_since(UNIX_EPOCH);
        let micros = time.unwrap_or_default().as_micros();
        eprintln!("{micros} {} {name} {epoch} {event}", self.pod);
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<RoomId, broadcast::Sender<String>>> {
        self.channels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
