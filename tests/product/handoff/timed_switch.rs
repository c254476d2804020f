//! Orders the steps of hand-offs that switch after a time.
//!
//! `handoff.after` is the user's promise that a copy takes no longer, and a test on a busy machine
//! cannot make that promise. So the time is an hour, and is cut short once the copies are done.

use crate::support::cluster::namespace::Namespace;
use crate::support::process::Process;
use crate::support::wait::{eventually, sleep_secs};
use serde_json::{Value, json};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

const POLL_SECONDS: f64 = 0.3;

/// The store that each pod is running.
#[derive(Clone, Default)]
pub struct Stores(Arc<Mutex<BTreeMap<String, Weak<Process>>>>);

impl Stores {
    pub fn insert(&self, pod: &str, store: &Arc<Process>) {
        let mut stores = self.0.lock().unwrap();
        stores.insert(pod.to_owned(), Arc::downgrade(store));
    }

    pub fn get(&self, pod: &str) -> Option<Arc<Process>> {
        self.0.lock().unwrap().get(pod).and_then(Weak::upgrade)
    }

    pub fn log(&self, pod: &str) -> String {
        self.get(pod).map(|store| store.log()).unwrap_or_default()
    }

    fn have_copied(&self, handoff: &Value) -> bool {
        let prefix = format!("copied partition {} at version ", handoff["partition"]);
        let began_in_version = handoff["since"].as_u64().unwrap();
        let is_this_copy = |line: &str| {
            let version = line.strip_prefix(&prefix);
            version.is_some_and(|version| version.parse::<u64>().unwrap() >= began_in_version)
        };
        let mut newcomers = handoff["incoming"].as_array().unwrap().iter();
        newcomers.all(|pod| self.log(pod.as_str().unwrap()).lines().any(is_this_copy))
    }
}

/// Runs `work`, and meanwhile lets hand-offs switch whenever all of the open ones are copied.
pub async fn during(work: impl Future<Output = ()>, namespace: &Namespace, stores: &Stores) {
    let is_done = Cell::new(false);
    let working = async {
        work.await;
        is_done.set(true);
    };
    let switching = async {
        while !is_done.get() {
            if open_handoffs(namespace).is_empty() {
                sleep_secs(POLL_SECONDS).await;
            } else {
                switch_open_handoffs(namespace, stores).await;
            }
        }
    };
    tokio::join!(working, switching);
}

async fn switch_open_handoffs(namespace: &Namespace, stores: &Stores) {
    // Pausing lets the open hand-offs finish, and begins no others.
    edit_spec_and_wait(namespace, json!({"rebalance": {"paused": true}})).await;
    eventually("every newcomer has copied", async || {
        let handoffs = open_handoffs(namespace);
        handoffs.iter().all(|handoff| stores.have_copied(handoff))
    })
    .await;

    edit_spec_and_wait(namespace, json!({"handoff": {"after": "1s"}})).await;
    eventually("every hand-off has switched", async || {
        open_handoffs(namespace).is_empty()
    })
    .await;

    let resumed = json!({"handoff": {"after": "1h"}, "rebalance": {"paused": false}});
    edit_spec_and_wait(namespace, resumed).await;
}

fn open_handoffs(namespace: &Namespace) -> Vec<Value> {
    let ring = namespace.run_json("ringway show ring/cache");
    ring["handoffs"].as_array().unwrap().clone()
}

async fn edit_spec_and_wait(namespace: &Namespace, patch: Value) {
    namespace.edit_spec(patch).await;
    namespace
        .wait_for_status("the operator has seen the edit", Value::is_object)
        .await;
}
