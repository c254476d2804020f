//! Watches Rings, and keeps one task for each, so that no Ring waits for another.

use super::client::RingClient;
use super::context::Context;
use super::metrics::RingMetrics;
use super::observe::watches::{SharedWatches, Watches};
use super::ring_task;
use super::state::identity::RingIdentity;
use super::state::ring::ObservedRing;
use crate::api::objects::Workload;
use crate::api::{RingResource, membership};
use crate::cluster::reflector::{Health, ObjectKey, Scope};
use crate::service::OwnedTask;
use futures::future::join_all;
use k8s_openapi::api::apps::v1::StatefulSet;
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
        Scope::All,
        ObservedRing::new,
    );
    let stateful_sets = cluster.reflect(
        cluster.partial_api::<StatefulSet, _, _>(namespace),
        Scope::All,
        |set: Workload| membership::StatefulSet::new(&set),
    );
    context.metrics.track_watch(&rings);
    context.metrics.track_watch(&stateful_sets);

    let ring_outage = watch::Sender::new(None);
    let shared = SharedWatches {
        ring_outage: ring_outage.subscribe(),
        stateful_sets: stateful_sets.contents.clone(),
    };

    let mut tasks: BTreeMap<ObjectKey, TaskHandle> = BTreeMap::new();
    while rings.contents.changed().await.is_ok() {
        let rings = rings.contents.borrow_and_update();
        if *ring_outage.borrow() != rings.outage {
            ring_outage.send_replace(rings.outage.clone());
        }
        if rings.health != Health::Current {
            continue;
        }

        tasks.retain(|key, task| rings.items.get(key).is_some_and(|ring| task.serves(ring)));
        for (key, ring) in rings.items.iter().filter(|(_, ring)| !ring.deleting) {
            let spawn = || TaskHandle::spawn(context, key, ring, &shared);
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
        shared: &SharedWatches,
    ) -> Self {
        let client = RingClient {
            context: context.clone(),
            metrics: RingMetrics::new(context.metrics.clone(), &key.namespace, &key.name),
            identity: RingIdentity {
                namespace: key.namespace.clone(),
                name: key.name.clone(),
                uid: ring.uid.clone(),
            },
        };
        let (sender, receiver) = watch::channel(ring.clone());
        let watches = Watches::start(&client, receiver, shared.clone());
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
