//! The operator on a real API server: 5,000 members, 100 Rings, and 20,000 unrelated pods with
//! bulky metadata.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use futures::StreamExt;
use kube::api::PostParams;
use kube::runtime::watcher::{self, watcher};
use serde_json::{Value, json};
use std::time::Instant;
use support::cluster::control_plane::ControlPlane;
use support::cluster::namespace::Namespace;
use support::cluster::operator::Operator;
use support::manifests::{merged, pod, readiness_patch, ring};
use support::net::client;
use support::net::relay::{Mode, Relay};
use support::sidecar::Sidecar;
use support::wait::{sleep_secs, within};

const MEMBERS: usize = 5_000;
const RINGS: usize = 100;
const SMALL_RINGS: usize = RINGS - 1;
const UNRELATED_PODS: usize = 20_000;
/// How many members are turned unready, one by one, to time the news.
const SAMPLES: usize = 200;

#[tokio::main]
async fn main() {
    let control_plane = ControlPlane::start();
    let namespace = Namespace::named(&control_plane, "scale").await;
    create_pods(&namespace).await;
    create_rings(&namespace).await;

    let (relayed, relay) = namespace.through_relay().await;
    let operator = Operator::start(&relayed);
    let operator_peak = || operator.process.peak_mebibytes();
    wait_until_all_rings_are_ready(&operator).await;
    println!(
        "operator's peak after the first tables: {:.0} MiB",
        operator_peak()
    );

    force_relist(&operator, &relay).await;
    println!("operator's peak after a relist: {:.0} MiB", operator_peak());

    let sidecar = namespace.sidecar().await;
    measure_under_churn(&namespace, &sidecar).await;
    for (config_map, key) in [("cache-ring", "ring"), ("cache-endpoints", "endpoints")] {
        let bytes = namespace.stored_bytes(config_map, key).await.unwrap();
        println!("{config_map}: {} bytes", bytes.len());
    }
    println!(
        "peaks: operator {:.0} MiB, sidecar {:.0} MiB",
        operator_peak(),
        sidecar.process.peak_mebibytes()
    );
}

async fn in_parallel(count: usize, work: impl AsyncFn(usize)) {
    let indexes = futures::stream::iter(0..count);
    indexes.for_each_concurrent(16, |index| work(index)).await;
}

async fn create_pod(namespace: &Namespace, mut pod: Value) {
    pod["apiVersion"] = "v1".into();
    let pod = serde_json::from_value(pod).unwrap();
    namespace
        .api("Pod")
        .create(&PostParams::default(), &pod)
        .await
        .unwrap();
}

async fn patch_member_status(namespace: &Namespace, index: usize, patch: Value) {
    namespace
        .patch_pod_status(&format!("m-{index}"), patch)
        .await
        .unwrap();
}

async fn create_pods(namespace: &Namespace) {
    let bulky = json!({
        "metadata": {"labels": {"app": "other"}, "annotations": {"bulk": "x".repeat(8192)}},
    });
    in_parallel(UNRELATED_PODS, async |index| {
        let unrelated = pod(&format!("other-{index}"), "a");
        create_pod(namespace, merged(unrelated, bulky.clone())).await;
    })
    .await;

    in_parallel(MEMBERS, async |index| {
        let member = pod(&format!("m-{index}"), &format!("zone-{}", index % 10));
        let labels = json!({
            "group": (index % SMALL_RINGS).to_string(),
            "kubernetes.io/hostname": format!("node-{index}"),
        });
        create_pod(
            namespace,
            merged(member, json!({"metadata": {"labels": labels}})),
        )
        .await;

        let mut running = readiness_patch(true);
        running["status"]["podIP"] = format!("127.1.{}.{}", index / 250, index % 250 + 1).into();
        patch_member_status(namespace, index, running).await;
    })
    .await;
}

/// Every member is in the Ring `cache`, and in one of the small ones.
async fn create_rings(namespace: &Namespace) {
    namespace.apply(ring(json!({"partitions": 65_536}))).await;
    for group in 0..SMALL_RINGS {
        let selector = json!({"matchLabels": {"group": group.to_string()}});
        let mut small = ring(json!({"partitions": 4096, "selector": selector}));
        small["metadata"]["name"] = format!("group-{group}").into();
        namespace.apply(small).await;
    }
}

async fn wait_until_all_rings_are_ready(operator: &Operator) {
    let is_ready =
        |line: &&str| line.starts_with("ringway_operator_ready{") && line.ends_with(" 1");
    within(600.0, "all are Ready", async || {
        operator.metrics().await.lines().filter(is_ready).count() == RINGS
    })
    .await;
}

async fn force_relist(operator: &Operator, relay: &Relay) {
    let is_current = async || operator.metrics().await.contains("watch_age_seconds 0.0\n");
    relay.set(Mode::Cut);
    within(600.0, "the watches have broken", async || {
        !is_current().await
    })
    .await;
    relay.set(Mode::Open);
    within(600.0, "all is listed again", is_current).await;
    // The passes that follow the lists count toward the peak too.
    sleep_secs(15.0).await;
}

async fn measure_under_churn(namespace: &Namespace, sidecar: &Sidecar) {
    let began = Instant::now();
    let mut changes = SAMPLES;
    let mut writes = 0;
    let mut delays = tokio::select! {
        delays = time_unready_members(namespace, sidecar) => delays,
        () = churn(namespace, &mut changes) => panic!("the churn ended first"),
        () = count_endpoint_writes(namespace, &mut writes) => panic!("the watch ended"),
    };

    delays.sort_by(f64::total_cmp);
    println!(
        "from unready to avoided, under churn: median {:.2} s, p99 {:.2} s",
        delays[SAMPLES / 2],
        delays[SAMPLES * 99 / 100 - 1]
    );
    println!(
        "{changes} changes in {:.0?} made {writes} writes",
        began.elapsed()
    );
}

/// For each sample, the seconds from a member turning unready until the sidecar knows.
async fn time_unready_members(namespace: &Namespace, sidecar: &Sidecar) -> Vec<f64> {
    let mut delays = Vec::new();
    for index in 0..SAMPLES {
        let began = Instant::now();
        patch_member_status(namespace, index, readiness_patch(false)).await;

        // A search of the text, because parsing 5,000 members would add to the delay.
        let name = format!("\"name\":\"m-{index}\"");
        let says_down = |member: &str| member.contains(&name) && member.contains("\"up\":false");
        loop {
            let status = client::get(sidecar.admin, "/v1/status").await.body;
            if status.split('{').any(says_down) {
                break;
            }
            sleep_secs(0.02).await;
        }
        delays.push(began.elapsed().as_secs_f64());
    }
    delays
}

/// Turns members 1,000 to 1,999 unready and ready again, in turn.
async fn churn(namespace: &Namespace, changes: &mut usize) {
    for index in (1000..2000).cycle().take(50_000) {
        for ready in [false, true] {
            patch_member_status(namespace, index, readiness_patch(ready)).await;
            *changes += 1;
            sleep_secs(0.04).await;
        }
    }
}

async fn count_endpoint_writes(namespace: &Namespace, writes: &mut usize) {
    let config = watcher::Config::default().fields("metadata.name=cache-endpoints");
    let mut events = watcher(namespace.api("ConfigMap"), config).boxed();
    while events.next().await.is_some() {
        *writes += 1;
    }
}
