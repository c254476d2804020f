//! Records every table that the operator publishes for the Ring `cache`.

use super::namespace::Namespace;
use crate::support::stored_table::{StoredTable, count_moves};
use crate::support::wait::eventually;
use futures::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use kube::runtime::{WatchStreamExt, watcher};
use std::sync::{Arc, Mutex};

pub struct History {
    namespace: Namespace,
    tables: Arc<Mutex<Vec<StoredTable>>>,
}

impl History {
    /// Begins with the current table.
    pub async fn record(namespace: &Namespace) -> Self {
        let history = Self {
            namespace: namespace.clone(),
            tables: Arc::default(),
        };
        let api = Api::default_namespaced(namespace.client.clone());
        tokio::spawn(watch_tables(api, history.tables.clone()));
        history.tables().await;
        history
    }

    /// The tables so far, up to the current one at least.
    pub async fn tables(&self) -> Vec<StoredTable> {
        let current = self.namespace.table().await;
        eventually("the history has caught up", async || {
            let tables = self.tables.lock().unwrap();
            tables
                .last()
                .is_some_and(|last| last.version >= current.version)
        })
        .await;
        self.tables.lock().unwrap().clone()
    }

    pub async fn moves(&self) -> usize {
        count_moves(&self.tables().await)
    }
}

async fn watch_tables(api: Api<ConfigMap>, tables: Arc<Mutex<Vec<StoredTable>>>) {
    let config = watcher::Config::default().fields("metadata.name=cache-ring");
    let mut updates = watcher(api, config)
        .default_backoff()
        .applied_objects()
        .boxed();
    while let Some(update) = updates.next().await {
        let Some(table) = update.ok().and_then(table_in) else {
            continue;
        };
        let mut tables = tables.lock().unwrap();
        if tables.last() != Some(&table) {
            tables.push(table);
        }
    }
}

fn table_in(config_map: ConfigMap) -> Option<StoredTable> {
    StoredTable::read(&config_map.binary_data?.get("ring")?.0)
}
