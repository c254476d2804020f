//! The operator on a real API server: 5,000 members, 100 Rings, and 20,000 unrelated pods with bulky metadata.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../tests/support/mod.rs"]
mod support;

use futures::StreamExt;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};
use std::time::Instant;
use support::cluster::{ControlPlane, Space};
use support::{client, fleet, merged, pause, relay::Mode, ring, within};

const MEMBERS: usize = 5_000;
const RINGS: usize = 100;
const UNRELATED: usize = 20_000;
const FLAPS: usize = 200;

async fn in_parallel(count: usize, work: impl AsyncFn(usize)) {
    futures::stream::iter(0..count)
        .for_each_concurrent(16, |at| work(at))
        .await;
}

async fn patch_status(space: &Space, pod: usize, status: Value) {
    space
        .api("Pod")
        .patch_status(
            &format!("m-{pod}"),
            &PatchParams::default(),
            &Patch::Merge(status),
        )
        .await
        .unwrap();
}

/// Every member is in the Ring `cache`, and in one of 99 small ones.
async fn populate(space: &Space) {
    let create = async |pod: Value| {
        let pod = serde_json::from_value(merged(pod, json!({"apiVersion": "v1"}))).unwrap();
        space
            .api("Pod")
            .create(&Default::default(), &pod)
            .await
            .unwrap();
    };
    let bulky = json!({"metadata": {"labels": {"app": "other"}, "annotations": {"bulk": "x".repeat(8192)}}});
    in_parallel(UNRELATED, async |at| {
        create(merged(
            fleet::pod(&format!("other-{at}"), "a"),
            bulky.clone(),
        ))
        .await
    })
    .await;
    in_parallel(MEMBERS, async |at| {
        let labels = json!({"group": (at % (RINGS - 1)).to_string(), "kubernetes.io/hostname": format!("node-{at}")});
        create(merged(
            fleet::pod(&format!("m-{at}"), &format!("zone-{}", at % 10)),
            json!({"metadata": {"labels": labels}}),
        ))
        .await;
        let address = json!({"status": {"podIP": format!("127.1.{}.{}", at / 250, at % 250 + 1)}});
        patch_status(space, at, merged(fleet::readiness(true), address)).await;
    })
    .await;
    space.apply(ring(json!({"partitions": 65_536}))).await;
    for group in 0..RINGS - 1 {
        let small = ring(
            json!({"partitions": 4096, "selector": {"matchLabels": {"group": group.to_string()}}}),
        );
        space
            .apply(merged(
                small,
                json!({"metadata": {"name": format!("group-{group}")}}),
            ))
            .await;
    }
}

#[tokio::main]
async fn main() {
    let plane = ControlPlane::start();
    let space = Space::within(&plane, "scale").await;
    populate(&space).await;
    let (relayed, relay) = space.through_relay().await;
    let operator = relayed.operator();
    let admin = operator.logged_address("admin").await;
    let metrics = async || client::get(admin, "/metrics").await.body;
    let is_ready =
        |line: &&str| line.starts_with("ringway_operator_ready{") && line.ends_with(" 1");
    within(600.0, "all are Ready", async || {
        metrics().await.lines().filter(is_ready).count() == RINGS
    })
    .await;
    println!(
        "operator's peak after the first tables: {:.0} MiB",
        operator.peak_mebibytes()
    );

    relay.set(Mode::Cut);
    pause(1.0).await;
    relay.set(Mode::Open);
    within(600.0, "all is listed again", async || {
        metrics().await.contains("watch_age_seconds 0.0\n")
    })
    .await;
    pause(15.0).await;
    println!(
        "operator's peak after a relist: {:.0} MiB",
        operator.peak_mebibytes()
    );

    let sidecar = space.sidecar(&[]).await;
    let (churn_count, began) = (std::cell::Cell::new(0), Instant::now());
    let churn = async {
        for round in 0..100_000 {
            patch_status(
                &space,
                1000 + round / 2 % 1000,
                fleet::readiness(round % 2 == 1),
            )
            .await;
            churn_count.set(round);
            pause(0.04).await;
        }
    };
    let mut delays = Vec::new();
    let flaps = async {
        for pod in 0..FLAPS {
            let began = Instant::now();
            patch_status(&space, pod, fleet::readiness(false)).await;
            let name = format!("\"name\":\"m-{pod}\"");
            let is_down = |status: &str| {
                status
                    .split('{')
                    .any(|member| member.contains(&name) && member.contains("\"up\":false"))
            };
            while !is_down(&client::get(sidecar.admin, "/v1/status").await.body) {
                pause(0.02).await;
            }
            delays.push(began.elapsed().as_secs_f64());
        }
    };
    let mut writes = 0;
    let count_writes = async {
        let config =
            kube::runtime::watcher::Config::default().fields("metadata.name=cache-endpoints");
        kube::runtime::watcher(space.api("ConfigMap"), config)
            .map(|_| writes += 1)
            .count()
            .await;
    };
    tokio::select! {
        () = flaps => {}
        () = churn => {}
        () = count_writes => {}
    }
    delays.sort_by(f64::total_cmp);
    println!(
        "from unready to avoided, under churn: median {:.2} s, p99 {:.2} s",
        delays[FLAPS / 2],
        delays[FLAPS * 99 / 100 - 1]
    );
    println!(
        "{} changes in {:.0?} made {writes} writes",
        churn_count.get() + FLAPS,
        began.elapsed()
    );
    for (name, key) in [("cache-ring", "ring"), ("cache-endpoints", "endpoints")] {
        println!(
            "{name}: {} bytes",
            space.stored_bytes(name, key).await.unwrap().len()
        );
    }
    println!(
        "peaks: operator {:.0} MiB, sidecar {:.0} MiB",
        operator.peak_mebibytes(),
        sidecar.process.peak_mebibytes()
    );
}
