//! Checks that every partition keeps a majority, from the pods and the stored tables alone. What
//! the operator says of its members plays no part.

use crate::support::cluster::history::History;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::wait::eventually;
use futures::{Stream, StreamExt};
use kube::ResourceExt;
use kube::api::{DynamicObject, ListParams};
use kube::runtime::{WatchStreamExt, watcher};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use tokio::task::JoinHandle;

const SELECTOR: &str = "app=cache";

/// The names of members.
pub type Members = BTreeSet<String>;

pub struct MajorityWatch {
    history: History,
    /// Each set of members that were down together, in order. The last is the current one.
    outages: Arc<Mutex<Vec<Members>>>,
    task: JoinHandle<()>,
}

impl MajorityWatch {
    /// Every member must be up.
    pub async fn start(namespace: &Namespace) -> Self {
        let api = namespace.api("Pod");
        let pods = api.list(&ListParams::default().labels(SELECTOR)).await;
        let members = pods.unwrap().iter().map(ResourceExt::name_any).collect();

        // Each counts as down until the watch has listed it.
        let outages = Arc::new(Mutex::new(vec![members]));
        let config = watcher::Config::default().labels(SELECTOR);
        let events = watcher(api, config).default_backoff();
        let watch = Self {
            history: History::record(namespace).await,
            task: tokio::spawn(record_outages(events, outages.clone())),
            outages,
        };
        watch.wait_until_all_are_up().await;
        *watch.outages.lock().unwrap() = vec![Members::new()];
        watch
    }

    /// The members that are unready, terminating or absent.
    pub fn down(&self) -> Members {
        assert!(!self.task.is_finished(), "the watch of pods has ended");
        self.outages.lock().unwrap().last().unwrap().clone()
    }

    pub async fn wait_until_all_are_up(&self) {
        eventually("every member is up", async || self.down().is_empty()).await;
    }

    /// Two watches have no common order, so this holds each outage against each table. That asks
    /// nothing more of the product, because every table must spread over the zones.
    pub async fn assert_none_was_lost(&self) {
        let tables = self.history.tables().await;
        let outages = self.outages.lock().unwrap();
        assert!(outages.len() > 1, "the watch saw no member go down");

        for table in &tables {
            for down in outages.iter() {
                let rows = table.rows.iter();
                let lost = rows.filter(|row| !has_majority(row, down)).count();
                assert!(
                    lost == 0,
                    "{lost} of {} partitions lost their majority while {down:?} were down",
                    table.rows.len()
                );
            }
        }
    }
}

fn has_majority(row: &[String], down: &Members) -> bool {
    let up = row.iter().filter(|member| !down.contains(*member)).count();
    up > row.len() / 2
}

async fn record_outages(
    events: impl Stream<Item = watcher::Result<watcher::Event<DynamicObject>>>,
    outages: Arc<Mutex<Vec<Members>>>,
) {
    let mut events = std::pin::pin!(events);
    let mut has_listed = false;
    while let Some(event) = events.next().await {
        let (name, is_up) = match event {
            Ok(watcher::Event::InitApply(pod) | watcher::Event::Apply(pod)) => {
                (pod.name_any(), is_up(&pod))
            }
            Ok(watcher::Event::Delete(pod)) => (pod.name_any(), false),
            Ok(watcher::Event::InitDone) => {
                assert!(!has_listed, "a second list may have skipped an outage");
                has_listed = true;
                continue;
            }
            // After an error the watch goes on from where it was, or lists again.
            Ok(watcher::Event::Init) | Err(_) => continue,
        };

        let mut outages = outages.lock().unwrap();
        let mut down = outages.last().unwrap().clone();
        let has_changed = if is_up {
            down.remove(&name)
        } else {
            down.insert(name)
        };
        if has_changed {
            outages.push(down);
        }
    }
}

fn is_up(pod: &DynamicObject) -> bool {
    let is_ready = condition(&pod.data["status"], "Ready")["status"] == "True";
    is_ready && pod.metadata.deletion_timestamp.is_none()
}
