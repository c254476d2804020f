//! Writers that overwrite and delete in the example store, and remember what was acknowledged.

use super::client::Client;
use bytes::Bytes;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::task::JoinSet;

/// For each key, the stamp of its last acknowledged write, and whether that was a delete.
pub type Acknowledged = BTreeMap<String, (u64, bool)>;

pub struct Writers {
    stop: Arc<AtomicBool>,
    tasks: JoinSet<Acknowledged>,
}

impl Writers {
    pub fn start(sidecars: &[SocketAddr]) -> Self {
        let mut writers = Self {
            stop: Arc::default(),
            tasks: JoinSet::new(),
        };
        for (writer, &sidecar) in sidecars.iter().chain(sidecars).enumerate() {
            let (stop, mut random) = (
                writers.stop.clone(),
                fastrand::Rng::with_seed(writer as u64),
            );
            writers.tasks.spawn(async move {
                let (mut client, mut acknowledged) = (Client::new(sidecar), Acknowledged::new());
                for stamp in (1..100_000_u64).take_while(|_| !stop.load(Relaxed)) {
                    // Keys are written a few times and then left, so that a later write cannot hide a lost one.
                    let (key, deletes) = (
                        format!("w{writer}-{}", stamp / 2 + random.u64(..3)),
                        random.u8(..4) == 0,
                    );
                    let (method, text) =
                        (if deletes { "DELETE" } else { "PUT" }, stamp.to_string());
                    let answer = client
                        .send(
                            method,
                            &format!("/kv/{key}"),
                            &[("x-stamp", &text)],
                            Bytes::from(text.clone()),
                        )
                        .await;
                    if answer.status == 204 {
                        acknowledged.insert(key, (stamp, deletes));
                    }
                    super::pause(0.03).await;
                }
                acknowledged
            });
        }
        writers
    }

    pub async fn finish(self) -> Acknowledged {
        self.stop.store(true, Relaxed);
        let acknowledged: Acknowledged =
            self.tasks.join_all().await.into_iter().flatten().collect();
        assert!(
            acknowledged.len() > 100 && acknowledged.values().any(|(_, deleted)| *deleted),
            "too few writes to show anything"
        );
        acknowledged
    }
}

/// The keys whose last acknowledged write is on too few of their members.
async fn lost(
    acknowledged: &Acknowledged,
    ring: &serde_json::Value,
    owners: &serde_json::Value,
    quorum: bool,
) -> Vec<String> {
    let (mut clients, mut lost) = (BTreeMap::new(), Vec::new());
    for member in ring["members"].as_array().unwrap() {
        clients.insert(
            member["name"].as_str().unwrap(),
            Client::new(member["address"].as_str().unwrap().parse().unwrap()),
        );
    }
    for ((key, &(stamp, deleted)), found) in acknowledged.iter().zip(owners.as_array().unwrap()) {
        let row = found["members"].as_array().unwrap();
        let (asked, mut holders) = (if quorum { &row[..] } else { &row[..1] }, 0);
        for name in asked.iter().map(|name| name.as_str().unwrap()) {
            let (version, partition) =
                (ring["version"].to_string(), found["partition"].to_string());
            let headers = [
                ("ringway-ring", ring["id"].as_str().unwrap()),
                ("ringway-member", name),
                ("ringway-version", &version),
                ("ringway-partition", &partition),
            ];
            let answer = clients
                .get_mut(name)
                .unwrap()
                .send("GET", &format!("/kv/{key}"), &headers, Bytes::new())
                .await;
            let held: u64 = answer
                .header("x-stamp")
                .parse()
                .unwrap_or_else(|_| panic!("{answer:?}"));
            // A later write that was never acknowledged may have landed too.
            let is_it = held == stamp
                && if deleted {
                    answer.status == 404
                } else {
                    answer.body == stamp.to_string()
                };
            holders += usize::from(is_it || held > stamp);
        }
        lost.extend((holders <= asked.len() / 2).then(|| key.clone()));
    }
    lost
}

/// Stops the writers, and looks for each acknowledged write.
pub async fn find_lost(
    writers: Writers,
    space: &super::cluster::Space,
    ring: &str,
    quorum: bool,
) -> Vec<String> {
    let acknowledged = writers.finish().await;
    let json = |line: String| serde_json::from_str(&space.run(&line)).unwrap();
    let keys = acknowledged.keys().cloned().collect::<Vec<_>>().join(" ");
    lost(
        &acknowledged,
        &json(format!("ringway show ring/{ring} -o json")),
        &json(format!("ringway lookup ring/{ring} -o json {keys}")),
        quorum,
    )
    .await
}
