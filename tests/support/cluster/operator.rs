//! A running `ringway operator` that watches one namespace.

use super::namespace::Namespace;
use crate::support::manifests::stateful_set;
use crate::support::net::client;
use crate::support::process::Process;
use crate::support::wait::eventually;
use std::net::SocketAddr;

/// Dropping it kills the operator, as a crash would.
pub struct Operator {
    pub process: Process,
    namespace: Namespace,
}

impl Operator {
    pub fn start(namespace: &Namespace) -> Self {
        Self::with_flags(namespace, &[])
    }

    /// Starts one with a Lease of its own, which saves the wait for a killed one's to run out.
    pub fn with_new_lease(namespace: &Namespace) -> Self {
        let lease = format!("lease-{:08x}", fastrand::u32(..));
        Self::with_flags(namespace, &["--lease", &lease])
    }

    fn with_flags(namespace: &Namespace, flags: &[&str]) -> Self {
        let mut command = namespace.command_line("ringway operator --admin-listen 127.0.0.1:0");
        command
            .args(["--watch-namespaces", &namespace.name])
            .args(flags);
        Self {
            process: Process::start(&mut command),
            namespace: namespace.clone(),
        }
    }

    pub async fn admin(&self) -> SocketAddr {
        self.process.logged_address("admin").await
    }

    /// The whole of `/metrics`.
    pub async fn metrics(&self) -> String {
        client::get(self.admin().await, "/metrics").await.body
    }

    /// The value of `ringway_operator_NAME` for the Ring `cache`.
    pub async fn ring_metric(&self, name: &str) -> f64 {
        self.labelled_ring_metric(name, "").await
    }

    /// The same, for a series with more labels, such as `,state="up"`.
    pub async fn labelled_ring_metric(&self, name: &str, more_labels: &str) -> f64 {
        let labels = format!("namespace=\"{}\",ring=\"cache\"", self.namespace.name);
        let series = format!("ringway_operator_{name}{{{labels}{more_labels}}}");
        client::metric(self.admin().await, &series).await
    }

    /// Makes the operator go over the Ring `cache` from start to end, without changing the Ring.
    /// A test that expects it to do nothing calls this in place of a sleep.
    pub async fn force_reconcile(&self) {
        // The count rises as a pass begins, so the second rise means that a whole pass has run.
        for _ in 0..2 {
            let before = self.ring_metric("reconciles_total").await;
            // Any new StatefulSet starts a pass, even one with no pods.
            let name = format!("empty-{:08x}", fastrand::u32(..));
            self.namespace.apply(stateful_set(&name, 0)).await;
            eventually("the operator begins a pass", async || {
                self.ring_metric("reconciles_total").await > before
            })
            .await;
        }
    }
}
