//! The example store loses no acknowledged write while it is scaled up and drained, though a
//! newcomer dies, the operator dies, and one sidecar is cut off from the API server.

use super::programs::{Guard, Program, run_pods};
use super::scenario::BLOCKED_PATH;
use crate::handoff::timed_switch::{self, Stores};
use crate::support::cluster::history::History;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::manifests::{fast_ring, stateful_set};
use crate::support::net::address::MEMBER_PORT;
use crate::support::net::client;
use crate::support::net::relay::Mode;
use crate::support::sidecar::Sidecar;
use crate::support::store_writers::{HeldBy, StampedBy, Writers};
use crate::support::stored_table::assert_paced;
use crate::support::wait::{eventually, eventually_some};
use futures::future::LocalBoxFuture;
use serde_json::{Value, json};
use std::net::SocketAddr;

const PARTITIONS: usize = 24;
const NEW_PODS: [&str; 3] = ["a-3", "a-4", "a-5"];

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_one_replica() {
    assert_nothing_is_lost(ONE_REPLICA).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_three_replicas_under_primary() {
    assert_nothing_is_lost(Settings {
        replicas: 3,
        ..ONE_REPLICA
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_three_replicas_under_quorum() {
    assert_nothing_is_lost(QUORUM).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_when_the_switch_comes_after_a_time() {
    assert_nothing_is_lost(Settings {
        switch: Switch::AfterATime,
        program: Program::RustCopyingUnasked,
        stamped_by: StampedBy::Caller,
        ..QUORUM
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_by_a_store_that_knows_neither_stamps_nor_roles() {
    assert_nothing_is_lost(Settings {
        program: Program::FirstRelease,
        stamped_by: StampedBy::Caller,
        ..QUORUM
    })
    .await;
}

/// The control for the other tests: what they do would lose writes, but for the guard.
#[tokio::test(flavor = "multi_thread")]
async fn with_the_guard_off_the_same_steps_lose_writes() {
    let lost = rescale_under_writes(Settings {
        guard: Guard::Off,
        ..ONE_REPLICA
    })
    .await;
    assert!(lost.len() > 10, "{lost:?}");
}

async fn assert_nothing_is_lost(settings: Settings) {
    let lost = rescale_under_writes(settings).await;
    assert!(lost.is_empty(), "{lost:?}");
}

#[derive(Clone, Copy)]
struct Settings {
    replicas: usize,
    /// Decides the Ring's `write`.
    held_by: HeldBy,
    switch: Switch,
    guard: Guard,
    program: Program,
    stamped_by: StampedBy,
}

const ONE_REPLICA: Settings = Settings {
    replicas: 1,
    held_by: HeldBy::Primary,
    switch: Switch::WhenCopied,
    guard: Guard::On,
    program: Program::Rust,
    stamped_by: StampedBy::Sidecar,
};
const QUORUM: Settings = Settings {
    replicas: 3,
    held_by: HeldBy::Majority,
    ..ONE_REPLICA
};

impl Settings {
    /// A Ring whose hand-offs begin, but cannot finish.
    fn blocked_ring(self) -> Value {
        let write = match self.held_by {
            HeldBy::Primary => "Primary",
            HeldBy::Majority => "Quorum",
            HeldBy::All => "All",
        };
        fast_ring(json!({
            "partitions": PARTITIONS,
            "replicas": self.replicas,
            "handoff": self.switch.blocked_handoff(),
            "routing": {"key": [{"pathSegment": 2}], "write": write, "failover": "None"},
        }))
    }
}

/// When a newcomer takes its place.
#[derive(Clone, Copy, PartialEq)]
enum Switch {
    WhenCopied,
    AfterATime,
}

impl Switch {
    /// Keeps hand-offs open. They would otherwise be over before a test could interrupt one.
    fn blocked_handoff(self) -> Value {
        match self {
            Self::WhenCopied => json!({"path": BLOCKED_PATH}),
            Self::AfterATime => json!({"after": "1h"}),
        }
    }
}

/// Scales from 3 pods to 6, drains 2, and returns the keys whose acknowledged writes are missing.
async fn rescale_under_writes(settings: Settings) -> Vec<String> {
    let namespace = Namespace::new().await;
    let volumes = tempfile::tempdir().unwrap();
    let stores = Stores::default();
    let kubelet = run_pods(
        &namespace,
        volumes.path(),
        settings.program,
        settings.guard,
        stores.clone(),
    );
    let operator = Operator::start(&namespace);
    namespace.apply(stateful_set("a", 3)).await;
    namespace.apply(settings.blocked_ring()).await;
    namespace.wait_until_balanced(3).await;

    let (relayed, relay) = namespace.through_relay().await;
    let sidecars = [namespace.sidecar().await, namespace.sidecar().await];
    let stale_sidecar = relayed.sidecar().await;
    let history = History::record(&namespace).await;
    let addresses = [&sidecars[0], &sidecars[1], &stale_sidecar].map(|sidecar| sidecar.address);
    let writers = Writers::with_stamps(&addresses, settings.stamped_by);
    writers.wait_for_enough_writes().await;

    // One sidecar stays on the first table for the whole scale-up.
    relay.set(Mode::Hold);
    namespace.scale("a", 6).await;
    let newcomer = wait_for_a_copying_newcomer(&sidecars[0]).await;
    if settings.switch == Switch::AfterATime {
        // This store copies without a call, so it can be stopped while it holds a copy.
        eventually("the newcomer has copied a partition", async || {
            stores.log(newcomer).contains("copied partition")
        })
        .await;
    }
    restart_during_its_handoff(newcomer, &kubelet, &sidecars[0]).await;

    // The operator dies with hand-offs open, and the next one finishes them.
    wait_for_a_copying_newcomer(&sidecars[0]).await;
    drop(operator);
    if settings.switch == Switch::WhenCopied {
        let unblocked = json!({"handoff": {"path": "/handoff"}});
        namespace.edit_spec(unblocked).await;
    }
    let _operator = Operator::with_new_lease(&namespace);
    let with_switches = async |work: LocalBoxFuture<'_, ()>| match settings.switch {
        Switch::WhenCopied => work.await,
        Switch::AfterATime => timed_switch::during(work, &namespace, &stores).await,
    };
    with_switches(Box::pin(namespace.wait_until_balanced(6))).await;

    // The stale sidecar sends these to their old owners, which only a guard stops from taking them.
    // Their new owner keeps its partitions to the end, so no later move can bring them back.
    writers
        .write_once(stale_sidecar.address, keys_with_primary(&namespace, "a-3"))
        .await;
    relay.set(Mode::Open);
    let version = namespace.table().await.version;
    stale_sidecar
        .wait_for_status("the stale sidecar has caught up", |status| {
            status["version"] == version
        })
        .await;

    with_switches(Box::pin(drain_and_scale_down(&namespace, settings))).await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;
    let tables = history.tables().await;
    assert_paced(&tables, 1000, |partitions| {
        partitions * settings.replicas / 4
    });
    writers
        .find_lost(&namespace, "cache", settings.held_by)
        .await
}

fn open_handoffs(status: &Value) -> &[Value] {
    status["handoffs"].as_array().unwrap()
}

fn is_incoming(handoff: &Value, pod: &str) -> bool {
    handoff["incoming"]
        .as_array()
        .unwrap()
        .contains(&json!(pod))
}

async fn wait_for_a_copying_newcomer(sidecar: &Sidecar) -> &'static str {
    eventually_some("a newcomer is copying", async || {
        let status = sidecar.status().await;
        let is_copying = |pod: &&str| {
            let mut handoffs = open_handoffs(&status).iter();
            handoffs.any(|handoff| handoff["stage"] == "Copy" && is_incoming(handoff, pod))
        };
        NEW_PODS.into_iter().find(is_copying)
    })
    .await
}

async fn restart_during_its_handoff(newcomer: &str, kubelet: &FakeKubelet, sidecar: &Sidecar) {
    kubelet.take_down(newcomer).await;
    // They cannot finish, so they can only have been cancelled.
    sidecar
        .wait_for_status("its hand-offs are cancelled", |status| {
            !open_handoffs(status)
                .iter()
                .any(|handoff| is_incoming(handoff, newcomer))
        })
        .await;
    kubelet.release(newcomer);
}

/// About a hundred keys that no writer uses.
fn keys_with_primary(namespace: &Namespace, pod: &str) -> Vec<String> {
    let candidates: Vec<String> = (0..600).map(|number| format!("stale-{number}")).collect();
    let lookups = namespace.lookup("cache", &candidates);
    lookups
        .iter()
        .filter(|lookup| lookup["members"][0] == pod)
        .map(|lookup| lookup["key"].as_str().unwrap().to_owned())
        .collect()
}

async fn drain_and_scale_down(namespace: &Namespace, settings: Settings) {
    for (pod, weight) in [("a-0", "2"), ("a-4", "0"), ("a-5", "0")] {
        namespace.set_weight(pod, weight).await;
    }
    // On a thread of its own, as timed switches must go on meanwhile.
    let waiter = namespace.clone();
    let wait = move || waiter.run("ringway wait ring/cache --drained a-4 a-5 --timeout 2m");
    tokio::task::spawn_blocking(wait).await.unwrap();
    wait_until_store_is_empty(namespace, "a-5", settings.guard).await;

    namespace.scale("a", 4).await;
    namespace.wait_until_balanced(4).await;
}

async fn wait_until_store_is_empty(namespace: &Namespace, pod: &str, guard: Guard) {
    let pod = namespace.get("Pod", pod).await;
    let ip = pod["status"]["podIP"].as_str().unwrap().parse().unwrap();
    let store = guard.store_address(SocketAddr::new(ip, MEMBER_PORT));
    for partition in 0..PARTITIONS {
        eventually("the store has deleted what it may drop", async || {
            let export = client::get(store, &format!("/handoff/{partition}")).await;
            export.status == 200 && matches!(export.body.as_str(), "" | "[]")
        })
        .await;
    }
}
