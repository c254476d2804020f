//! The example store on a real API server: no acknowledged write is lost while its partitions move.

use crate::operator_members::{label, quick, scale, three_zones};
use crate::support::cluster::Space;
use crate::support::fleet::{Fleet, Launcher, workload};
use crate::support::member::{PORT, fresh_address};
use crate::support::process::{Process, output, ringway, stderr, stdout};
use crate::support::relay::Mode;
use crate::support::writers::{Writers, find_lost};
use crate::support::{
    WEIGHT, client, eventually, metric, pause, ready_pod, rig::RingFile, stored, within,
};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::{net::SocketAddr, process::Command};

/// Each pod is the store and its sidecar. Its folder outlives it, as a volume would.
fn stores(space: &Space, volumes: PathBuf, guarded: bool, unasked: bool) -> Launcher {
    let space = space.clone();
    let store = Path::new(ringway().get_program())
        .with_file_name("examples")
        .join("store");
    assert!(
        store.exists(),
        "run `cargo build --example store`; a plain `cargo test` does so itself"
    );
    Box::new(move |name, address| {
        let at = |offset: u16| SocketAddr::new(address.ip(), PORT + offset).to_string();
        let mut sidecar = space.command("ringway");
        sidecar.args([
            "proxy",
            "--ring",
            "cache",
            "-n",
            &space.name,
            "--pod",
            name,
            "--workers",
            "1",
        ]);
        sidecar.args(["--listen", &at(1), "--admin-listen", &at(2)]);
        if guarded {
            sidecar.args(["--guard", &at(3), "--guard-listen", &at(0)]);
        }
        let mut application = Command::new(&store);
        application.arg("--data").arg(volumes.join(name)).args([
            "--listen",
            &at(if guarded { 3 } else { 0 }),
            "--sidecar",
            &at(2),
        ]);
        Box::new([
            Process::start(&mut sidecar),
            Process::start(application.args(unasked.then_some("--copy-unasked"))),
        ])
    })
}

/// Returns the keys whose acknowledged writes are missing at the end.
async fn upheaval(replicas: usize, write: &str, handoff: Value, guarded: bool) -> Vec<String> {
    let (space, volumes) = (Space::new().await, tempfile::tempdir().unwrap());
    let fleet = Fleet::of(
        &space,
        0.5,
        stores(
            &space,
            volumes.path().into(),
            guarded,
            handoff["after"].is_string(),
        ),
    );
    let operator = space.operator();
    space.apply(workload("StatefulSet", "a", 3)).await;
    let routing = json!({"key": [{"pathSegment": 2}], "write": write, "failover": "None"});
    space
        .apply(quick(
            json!({"partitions": 24, "replicas": replicas, "handoff": handoff, "routing": routing}),
        ))
        .await;
    space.settled(3).await;
    let (relayed, relay) = space.through_relay().await;
    let sidecars = [
        space.sidecar(&[]).await,
        space.sidecar(&[]).await,
        relayed.sidecar(&[]).await,
    ];
    let (writers, history) = (
        Writers::start(&sidecars.each_ref().map(|sidecar| sidecar.address)),
        space.history().await,
    );
    pause(2.0).await;

    relay.set(Mode::Hold);
    scale(&space, "a", 6).await;
    let mut newcomer = None;
    eventually("a newcomer is copying", async || {
        let header = space.table().await.header;
        let mut open = header["handoffs"]["open"].as_array().unwrap().iter();
        newcomer = open
            .find(|open| open["copy"].is_object())
            .map(|open| format!("a-{}", open["incoming"][0]));
        newcomer.is_some()
    })
    .await;
    fleet.take_down(newcomer.as_ref().unwrap()).await;
    within(5.0, "its hand-offs are cancelled", async || {
        let open = sidecars[0].status().await["handoffs"].clone();
        open.as_array().unwrap().iter().all(|open| {
            !open["incoming"]
                .as_array()
                .unwrap()
                .contains(&json!(newcomer))
        })
    })
    .await;
    fleet.release(newcomer.as_ref().unwrap());
    pause(1.5).await;
    drop(operator);
    let _operator = space.operator_with(&["--lease", "another"]);
    space.settled(6).await;
    relay.set(Mode::Open);

    for (pod, weight) in [("a-0", "2"), ("a-4", "0"), ("a-5", "0")] {
        label(&space, pod, WEIGHT, weight.into()).await;
    }
    space.run("ringway wait ring/cache --drained a-4 a-5 --timeout 2m");
    eventually(
        "the store has deleted what it was released from",
        async || volumes.path().join("a-5").read_dir().unwrap().count() == 0,
    )
    .await;
    scale(&space, "a", 4).await;
    space.settled(4).await;
    space.expect("HandoffsSound", "Sound").await;
    stored::assert_paced(&history.tables().await, 1000, |partitions| {
        partitions * replicas / 4
    });
    find_lost(writers, &space, "cache", write == "Quorum").await
}

fn by_path() -> Value {
    json!({"path": "/handoff"})
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_one_replica() {
    assert_eq!(upheaval(1, "Primary", by_path(), true).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_three_replicas_under_primary() {
    assert_eq!(upheaval(3, "Primary", by_path(), true).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_with_three_replicas_under_quorum() {
    assert_eq!(upheaval(3, "Quorum", by_path(), true).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_write_is_lost_when_the_switch_comes_after_a_time() {
    assert_eq!(
        upheaval(3, "Quorum", json!({"after": "3s"}), true).await,
        [""; 0]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn with_the_guard_off_the_same_upheaval_loses_writes() {
    assert!(upheaval(1, "Primary", by_path(), false).await.len() > 10);
}

#[tokio::test(flavor = "multi_thread")]
async fn status_shows_a_stuck_hand_off_and_what_may_be_missing() {
    // These members answer the operator's call, but never say that they are ready.
    let (space, _fleet, _operator) = three_zones(
        1,
        json!({"replicas": 1, "partitions": 12, "handoff": by_path()}),
    )
    .await;
    scale(&space, "a", 2).await;
    let stuck = space.expect("HandoffsSound", "Stuck").await;
    assert!(
        stuck.contains("waits for a-1 to copy") && stuck.contains("not 200 with"),
        "{stuck}"
    );
    assert!(space.run("ringway show ring/cache").contains("HAND-OFF TO"));
    let mut wait = space.command("ringway");
    assert!(
        stderr(
            wait.args([
                "wait",
                "ring/cache",
                "-n",
                &space.name,
                "--drained",
                "a-1",
                "--timeout",
                "0s"
            ]),
            b""
        )
        .contains("not 0")
    );

    space
        .edit_spec(json!({"rebalance": {"paused": true}}))
        .await;
    scale(&space, "b", 0).await;
    let advice = space.expect("HandoffsSound", "DataMayBeMissing").await;
    assert!(advice.starts_with("4 partitions"), "{advice}");
    accept_loss(&space, &advice).await;
}

/// Does what the condition's message says.
async fn accept_loss(space: &Space, advice: &str) {
    let annotation = advice[advice.find("ringway.dev/accept-loss=").unwrap()..]
        .split(' ')
        .next()
        .unwrap();
    space.run(&format!(
        "kubectl annotate --overwrite ring cache {}",
        annotation.trim_end_matches('.')
    ));
    eventually("the loss is accepted", async || {
        space.table().await.header["handoffs"]["losses"] == json!([])
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_rebuild_of_a_lost_table_says_that_all_data_may_be_missing() {
    let (space, _fleet, mut operator) =
        three_zones(1, json!({"partitions": 12, "handoff": by_path()})).await;
    let sound = async |operator: &Process| {
        let metrics = client::get(operator.logged_address("admin").await, "/metrics")
            .await
            .body;
        metric(
            &metrics,
            &format!(
                "ringway_operator_handoffs_sound{{namespace=\"{}\",ring=\"cache\"}}",
                space.name
            ),
        )
    };
    // The second time, the annotation that accepted the first loss is still there.
    for lease in ["second", "third"] {
        space.expect("HandoffsSound", "Sound").await;
        assert_eq!(sound(&operator).await, 1.0);
        drop(operator);
        space.delete("ConfigMap", "cache-ring").await;
        operator = space.operator_with(&["--lease", lease]);
        let advice = space.expect("Ready", "RingLost").await;
        stdout(
            space
                .command("sh")
                .args(["-c", &advice[advice.find("kubectl").unwrap()..]]),
            b"",
        );
        space.expect("HandoffsSound", "DataMayBeMissing").await;
        pause(1.0).await;
        let advice = space.expect("HandoffsSound", "DataMayBeMissing").await;
        assert!(
            advice.starts_with("12 partitions") && sound(&operator).await == 0.0,
            "{advice}"
        );
        accept_loss(&space, &advice).await;
    }
}

#[test]
fn waiting_for_a_drain_warns_if_it_has_cost_replicas() {
    let pods = ["m-0", "m-1", "m-2"].map(|name| ready_pod(name, "a", fresh_address()));
    let mut file = RingFile::new(json!({"partitions": 8}), pods.to_vec());
    file.edit_pod("m-2", json!({"metadata": {"labels": {WEIGHT: "0"}}}));
    file.plan(&[]);
    let waited = output(
        ringway()
            .arg("wait")
            .arg(&file.path)
            .args(["--drained", "m-2", "--timeout", "0s"]),
        b"",
    );
    assert!(waited.status.success());
    assert_eq!(
        String::from_utf8_lossy(&waited.stderr),
        "warning: 8 partitions now have fewer than 3 replicas\n"
    );
}
