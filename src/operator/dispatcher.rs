//! Watches Rings, and keeps one task for each, so that no Ring waits for another.

use super::client::RingClient;
use super::context::Context;
use super::observe::watches::{StatefulSets, Watches};
use super::ring_task;
use super::state::identity::RingIdentity;
use super::state::ring::ObservedRing;
use crate::api::RingResource;
use crate::api::objects::Workload;
use crate::cluster::reflector::{Health, ObjectKey};
use crate::service::OwnedTask;
use futures::future::join_all;
use k8s_openapi::api::apps::v1::StatefulSet;
use kube::runtime::watcher::Config;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use tokio::sync::watch;

/// Serves the Rings in `namespaces`, or in all namespaces if none is given.
pub async fn run(context: Arc<Context>, namespaces: &[String]) {
    if namespaces.is_empty() {
        return dispatch(&context, None).await;
    }
    let distinct: BTreeSet<&String> = namespaces.iter().collect();
    let dispatchers = distinct
        .into_iter()
        .map(|namespace| dispatch(&context, Some(namespace)));
    join_all(dispatchers).await;
}

async fn dispatch(context: &Arc<Context>, namespace: Option<&str>) {
    let cluster = &context.cluster;
    let mut rings = cluster.reflect(
        cluster.partial_api::<RingResource, _, _>(namespace),
        Config::default(),
        ObservedRing::new,
    );
    let stateful_sets = cluster.reflect(
        cluster.partial_api::<StatefulSet, _, _>(namespace),
        Config::default(),
        |set: Workload| set.spec.ordinals(),
    );
    context.metrics.track_watch(&rings);
    context.metrics.track_watch(&stateful_sets);

    let mut tasks: BTreeMap<ObjectKey, TaskHandle> = BTreeMap::new();
    while rings.contents.changed().await.is_ok() {
        let rings = rings.contents.borrow_and_update();
        if rings.health != Health::Current {
            continue;
        }

        tasks.retain(|key, task| rings.items.get(key).is_some_and(|ring| task.serves(ring)));
        for (key, ring) in rings.items.iter().filter(|(_, ring)| !ring.deleting) {
            let spawn = || TaskHandle::spawn(context, key, ring, &stateful_sets.contents);
            tasks.entry(key.clone()).or_insert_with(spawn).update(ring);
        }
    }
}

/// One Ring's task. Dropping this ends it.
struct TaskHandle {
    ring: watch::Sender<ObservedRing>,
    task: OwnedTask,
}

impl TaskHandle {
    fn spawn(
        context: &Arc<Context>,
        key: &ObjectKey,
        ring: &ObservedRing,
        stateful_sets: &StatefulSets,
    ) -> Self {
        let client = RingClient {
            context: context.clone(),
            identity: RingIdentity {
                namespace: key.namespace.clone(),
                name: key.name.clone(),
                uid: ring.uid.clone(),
            },
        };
        let (sender, receiver) = watch::channel(ring.clone());
        let watches = Watches::start(&client, receiver, stateful_sets.clone());
        Self {
            ring: sender,
            task: OwnedTask::spawn(ring_task::run(client, watches)),
        }
    }

    /// False once the task has ended, or its Ring is being deleted or has been made anew.
    fn serves(&self, ring: &ObservedRing) -> bool {
        !self.task.is_finished() && !ring.deleting && ring.uid == self.ring.borrow().uid
    }

    /// Wakes the task if its Ring has changed.
    fn update(&self, ring: &ObservedRing) {
        if *self.ring.borrow() != *ring {
            self.ring.send_replace(ring.clone());
        }
    }
}
