//! Writers that overwrite and delete in the example store, and a check that nothing was lost.

use super::cluster::namespace::Namespace;
use super::net::client::{Client, Response};
use super::wait::{eventually, sleep_secs};
use serde_json::Value;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use tokio::task::JoinSet;

const WRITERS_PER_SIDECAR: usize = 2;
const MAX_WRITES_PER_WRITER: u64 = 100_000;

/// The members that must hold an acknowledged write.
#[derive(Clone, Copy)]
pub enum HeldBy {
    Primary,
    Majority,
}

/// A write's value is its stamp. Of two writes, the store keeps the one with the higher stamp.
#[derive(Clone, Copy)]
struct Write {
    stamp: u64,
    is_delete: bool,
}

impl Write {
    fn is_shown_by(self, read: &Response) -> bool {
        let stamp = read.header("x-stamp").parse::<u64>();
        let stamp = stamp.unwrap_or_else(|_| panic!("{read:?}"));
        if stamp != self.stamp {
            // A later write that was never acknowledged may have landed too.
            stamp > self.stamp
        } else if self.is_delete {
            read.status == 404
        } else {
            read.body == stamp.to_string()
        }
    }
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    /// Each key's last acknowledged write.
    acknowledged: Mutex<BTreeMap<String, Write>>,
}

impl Shared {
    async fn write(&self, client: &mut Client, key: String, write: Write) {
        let method = if write.is_delete { "DELETE" } else { "PUT" };
        let path = format!("/kv/{key}");
        let stamp = write.stamp.to_string();
        let response = client
            .send(method, &path, &[("x-stamp", &stamp)], stamp.clone())
            .await;
        if response.status == 204 {
            self.acknowledged.lock().unwrap().insert(key, write);
        }
    }
}

pub struct Writers {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

impl Writers {
    pub fn start(sidecars: &[SocketAddr]) -> Self {
        let shared = Arc::new(Shared::default());
        let mut tasks = JoinSet::new();
        for (writer, sidecar) in sidecars.repeat(WRITERS_PER_SIDECAR).into_iter().enumerate() {
            tasks.spawn(keep_writing(shared.clone(), writer, sidecar));
        }
        Self { shared, tasks }
    }

    /// Waits until enough is acknowledged, deletes included, for a loss to show.
    pub async fn wait_for_enough_writes(&self) {
        eventually("enough writes are acknowledged", async || {
            let acknowledged = self.shared.acknowledged.lock().unwrap();
            acknowledged.len() > 100 && acknowledged.values().any(|write| write.is_delete)
        })
        .await;
    }

    /// Writes each key once through a sidecar, and returns when all have their answers.
    pub async fn write_once(&self, sidecar: SocketAddr, keys: Vec<String>) {
        let write_key = async |key| {
            let write = Write {
                stamp: 1,
                is_delete: false,
            };
            self.shared
                .write(&mut Client::new(sidecar), key, write)
                .await;
        };
        futures::future::join_all(keys.into_iter().map(write_key)).await;
    }

    /// Stops writing, and returns the keys whose last acknowledged write is on too few members.
    pub async fn find_lost(
        self,
        namespace: &Namespace,
        ring_name: &str,
        held_by: HeldBy,
    ) -> Vec<String> {
        self.wait_for_enough_writes().await;
        self.shared.stop.store(true, Relaxed);
        self.tasks.join_all().await;

        let acknowledged = self.shared.acknowledged.lock().unwrap().clone();
        let keys: Vec<String> = acknowledged.keys().cloned().collect();
        let lookups = namespace.lookup(ring_name, &keys);
        let mut reader = MemberReader::new(namespace, ring_name);

        let mut lost = Vec::new();
        for ((key, write), lookup) in acknowledged.into_iter().zip(lookups) {
            let members = lookup["members"].as_array().unwrap();
            let asked = match held_by {
                HeldBy::Primary => &members[..1],
                HeldBy::Majority => &members[..],
            };
            let mut holders = 0;
            for member in asked {
                let read = reader.read(member.as_str().unwrap(), &lookup).await;
                holders += usize::from(write.is_shown_by(&read));
            }
            if holders <= asked.len() / 2 {
                lost.push(key);
            }
        }
        lost
    }
}

async fn keep_writing(shared: Arc<Shared>, writer: usize, sidecar: SocketAddr) {
    let mut random = fastrand::Rng::with_seed(writer as u64);
    let mut client = Client::new(sidecar);
    for stamp in 1..MAX_WRITES_PER_WRITER {
        if shared.stop.load(Relaxed) {
            return;
        }
        // Keys are written a few times and then left, so that a later write cannot hide a lost one.
        let key = format!("w{writer}-{}", stamp / 2 + random.u64(..3));
        let is_delete = random.u8(..4) == 0;
        shared
            .write(&mut client, key, Write { stamp, is_delete })
            .await;
        sleep_secs(0.03).await;
    }
}

/// Reads from chosen members, with the headers that their guards expect of a sidecar.
struct MemberReader {
    ring: Value,
    clients: BTreeMap<String, Client>,
}

impl MemberReader {
    fn new(namespace: &Namespace, ring_name: &str) -> Self {
        let ring = namespace.run_json(&format!("ringway show ring/{ring_name}"));
        let mut clients = BTreeMap::new();
        for member in ring["members"].as_array().unwrap() {
            let name = member["name"].as_str().unwrap();
            let address = member["address"].as_str().unwrap().parse().unwrap();
            clients.insert(name.to_owned(), Client::new(address));
        }
        Self { ring, clients }
    }

    async fn read(&mut self, member: &str, lookup: &Value) -> Response {
        let version = self.ring["version"].to_string();
        let partition = lookup["partition"].to_string();
        let headers = [
            ("ringway-ring", self.ring["id"].as_str().unwrap()),
            ("ringway-member", member),
            ("ringway-version", &version),
            ("ringway-partition", &partition),
        ];
        let path = format!("/kv/{}", lookup["key"].as_str().unwrap());
        let client = self.clients.get_mut(member).unwrap();
        client.send("GET", &path, &headers, "").await
    }
}
