//! Writers that overwrite and delete in the example stores, and checks that nothing was lost.

mod history;
mod member_reader;

use super::cluster::namespace::Namespace;
use super::net::client::Client;
use super::wait::{eventually, sleep_secs};
pub use history::Acknowledged;
use history::{History, Write};
use member_reader::MemberReader;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use tokio::task::JoinSet;

const WRITERS_PER_SIDECAR: usize = 2;
const MAX_WRITES_PER_WRITER: u64 = 100_000;
/// So many keys reach every member, and some of them end in a delete.
const ENOUGH_KEYS: usize = 100;

/// The members that must hold an acknowledged write.
#[derive(Clone, Copy)]
pub enum HeldBy {
    Primary,
    Majority,
    All,
}

/// Who gives the store the order of a key's writes.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum StampedBy {
    #[default]
    Sidecar,
    /// In `X-Stamp`.
    Caller,
}

#[derive(Default)]
struct Shared {
    stamped_by: StampedBy,
    stop: AtomicBool,
    history: Mutex<History>,
}

impl Shared {
    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    async fn write(&self, client: &mut Client, key: String, write: Write) {
        let method = if write.is_delete { "DELETE" } else { "PUT" };
        let path = format!("/kv/{key}");
        let number = write.number.to_string();
        let stamp = (self.stamped_by == StampedBy::Caller).then_some(("x-stamp", &*number));

        self.history().record_sent(&key, write);
        let response = client
            .send(method, &path, stamp.as_slice(), number.clone())
            .await;
        if response.status == 204 {
            self.history().acknowledged.insert(key, write.number);
        }
    }
}

pub struct Writers {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

impl Writers {
    pub fn start(sidecars: &[SocketAddr]) -> Self {
        Self::with_stamps(sidecars, StampedBy::Sidecar)
    }

    pub fn with_stamps(sidecars: &[SocketAddr], stamped_by: StampedBy) -> Self {
        let shared = Arc::new(Shared {
            stamped_by,
            ..Shared::default()
        });
        let mut tasks = JoinSet::new();
        for (writer, sidecar) in sidecars.repeat(WRITERS_PER_SIDECAR).into_iter().enumerate() {
            tasks.spawn(keep_writing(shared.clone(), writer, sidecar));
        }
        Self { shared, tasks }
    }

    /// Waits until enough more is acknowledged for a loss to show.
    pub async fn wait_for_enough_writes(&self) {
        let count = || self.shared.history().acknowledged.len();
        let goal = count() + ENOUGH_KEYS;
        eventually("enough writes are acknowledged", async || count() >= goal).await;
    }

    pub fn acknowledged(&self) -> Acknowledged {
        self.shared.history().acknowledged.clone()
    }

    /// Writes each key once through a sidecar, and returns when all have their answers.
    pub async fn write_once(&self, sidecar: SocketAddr, keys: Vec<String>) {
        let write_key = async |key| {
            let write = Write {
                number: 1,
                is_delete: false,
            };
            self.shared
                .write(&mut Client::new(sidecar), key, write)
                .await;
        };
        futures::future::join_all(keys.into_iter().map(write_key)).await;
    }

    /// Reads through a sidecar, and describes the answers that are older than these writes.
    pub async fn find_stale(&self, sidecar: SocketAddr, writes: &Acknowledged) -> Vec<String> {
        let mut client = Client::new(sidecar);
        let mut stale = Vec::new();
        for (key, &number) in writes {
            let read = client.send("GET", &format!("/kv/{key}"), &[], "").await;
            if !self.shared.history().is_at_least(&read, key, number) {
                stale.push(format!("{key} after write {number}: {read:?}"));
            }
        }
        stale
    }

    /// Stops writing, and returns the keys whose last acknowledged write is on too few members.
    pub async fn find_lost(
        self,
        namespace: &Namespace,
        ring_name: &str,
        held_by: HeldBy,
    ) -> Vec<String> {
        // `All` checks only these, as later ones may still be on their way to the slowest replica.
        let earlier = self.acknowledged();
        self.wait_for_enough_writes().await;
        self.shared.stop.store(true, Relaxed);
        self.tasks.join_all().await;

        let history = std::mem::take(&mut *self.shared.history());
        let writes = match held_by {
            HeldBy::All => &earlier,
            HeldBy::Primary | HeldBy::Majority => &history.acknowledged,
        };
        let keys: Vec<String> = writes.keys().cloned().collect();
        let lookups = namespace.lookup(ring_name, &keys);
        let mut reader = MemberReader::new(namespace, ring_name);

        let mut lost = Vec::new();
        for ((key, &number), lookup) in writes.iter().zip(lookups) {
            let row = lookup["members"].as_array().unwrap();
            let (asked, needed) = match held_by {
                HeldBy::Primary => (&row[..1], 1),
                HeldBy::Majority => (&row[..], row.len() / 2 + 1),
                HeldBy::All => (&row[..], row.len()),
            };
            let mut holders = 0;
            for member in asked {
                let read = reader.read(member.as_str().unwrap(), &lookup).await;
                holders += usize::from(history.is_at_least(&read, key, number));
            }
            if holders < needed {
                lost.push(key.clone());
            }
        }
        lost
    }
}

async fn keep_writing(shared: Arc<Shared>, writer: usize, sidecar: SocketAddr) {
    let mut random = fastrand::Rng::with_seed(writer as u64);
    let mut client = Client::new(sidecar);
    for number in 1..MAX_WRITES_PER_WRITER {
        if shared.stop.load(Relaxed) {
            return;
        }
        // Keys are written a few times and then left, so that a later write cannot hide a lost one.
        let key = format!("w{writer}-{}", number / 2 + random.u64(..3));
        let is_delete = random.u8(..4) == 0;
        shared
            .write(&mut client, key, Write { number, is_delete })
            .await;
        sleep_secs(0.03).await;
    }
}
