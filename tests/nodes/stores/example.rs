//! Runs `examples/store/store.yaml` with a few edits, and writes to it all the while.

use crate::helpers::{BUSYBOX, expose_sidecar, install};
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::manifests::merged;
use crate::support::store_writers::{HeldBy, Writers};
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::net::SocketAddr;

const MANIFEST: &str = include_str!("../../../examples/store/store.yaml");
/// The name that the tests' helpers know a Ring by.
const RING: &str = "cache";

pub struct Manifest {
    ring: Value,
    workload: Value,
    client: Value,
}

impl Manifest {
    pub fn three_replicas(pods: usize) -> Self {
        let mut objects = MANIFEST.split("---\n");
        let mut next = || serde_saphyr::from_str::<Value>(objects.next().unwrap()).unwrap();
        let (mut ring, mut workload, mut client) = (next(), next(), next());

        ring["metadata"]["name"] = RING.into();
        workload["spec"]["replicas"] = pods.into();
        for pod in [&mut workload["spec"]["template"], &mut client] {
            pod["metadata"]["labels"]["ringway.dev/inject"] = RING.into();
        }
        client["spec"]["containers"][0]["image"] = BUSYBOX.into();
        Self {
            ring,
            workload,
            client,
        }
    }

    pub fn one_replica(pods: usize) -> Self {
        let mut manifest = Self::three_replicas(pods);
        let spec = json!({
            "replicas": 1,
            "handoff": {"catchUp": null},
            "routing": {"write": "Primary", "read": "Primary", "failover": "None"},
        });
        manifest.ring = merged(manifest.ring, json!({"spec": spec}));
        manifest
    }

    pub fn into_deployment(mut self) -> Self {
        let patch = json!({"kind": "Deployment", "spec": {"podManagementPolicy": null}});
        self.workload = merged(self.workload, patch);
        self
    }

    pub fn with_grace_seconds(mut self, seconds: u32) -> Self {
        let pod = &mut self.workload["spec"]["template"]["spec"];
        pod["terminationGracePeriodSeconds"] = seconds.into();
        self
    }
}

pub struct Example {
    pub namespace: Namespace,
    sidecar: SocketAddr,
    writers: Writers,
}

impl Example {
    /// Returns once the writers have stored something to lose.
    pub async fn start(manifest: Manifest) -> Self {
        let namespace = install().await.namespace;
        let pods = manifest.workload["spec"]["replicas"].as_u64().unwrap();
        for object in [manifest.ring, manifest.workload, manifest.client] {
            namespace.apply(object).await;
        }
        namespace.wait_until_balanced(pods as usize).await;
        namespace.run("kubectl wait --for=condition=Ready pod/store-client --timeout=90s");
        wait_until_sidecars_are_current(&namespace).await;

        let sidecar = expose_sidecar(&namespace, "store-client").await;
        let writers = Writers::start(&[sidecar; 2]);
        writers.wait_for_enough_writes().await;
        Self {
            namespace,
            sidecar,
            writers,
        }
    }

    /// The names of the store's pods, with those that are terminating.
    pub async fn pods(&self) -> BTreeSet<String> {
        let pods = self.namespace.list("Pod").await;
        pods.iter()
            .filter(|pod| pod["metadata"]["labels"]["app"] == "store")
            .map(|pod| pod["metadata"]["name"].as_str().unwrap().to_owned())
            .collect()
    }

    /// The example's grace period is longer than this waits, so a hook that never lets go fails it.
    pub async fn wait_until_settled(&self, pods: usize) {
        eventually(&format!("the store has {pods} pods"), async || {
            self.pods().await.len() == pods
        })
        .await;
        self.namespace.wait_until_balanced(pods).await;
    }

    pub async fn assert_reads_see_every_write(&self) {
        let writes = self.writers.acknowledged();
        let stale = self.writers.find_stale(self.sidecar, &writes).await;
        assert!(stale.is_empty(), "{stale:#?}");
    }

    pub async fn assert_nothing_was_lost(self, held_by: HeldBy) {
        let namespace = &self.namespace;
        let lost = self.writers.find_lost(namespace, RING, held_by).await;
        assert!(lost.is_empty(), "{lost:?}");

        // `DataMayBeMissing` stays until someone accepts the loss, so it was never said.
        let soundness = condition(&namespace.status().await, "HandoffsSound");
        assert_eq!(soundness["reason"], "Sound", "{soundness}");
        for event in namespace.list("Event").await {
            assert_ne!(event["reason"], "GracePeriodTooShort", "{event}");
        }
    }
}
