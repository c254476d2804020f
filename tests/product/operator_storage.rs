//! Rule 7: the ring is the state, whatever happens to its ConfigMaps.

use crate::operator_members::{expect_status, label, quick, scale, three_zones};
use crate::support::client::Load;
use crate::support::cluster::Space;
use crate::support::fleet::{Fleet, workload};
use crate::support::process::{self, Process};
use crate::support::relay::Mode;
use crate::support::{WEIGHT, eventually, merged, pause};
use serde_json::json;

async fn stop(mut operator: Process) {
    operator.signal("TERM");
    operator.exit().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_that_is_deleted_or_edited_is_put_back() {
    let (space, _fleet, _operator) = three_zones(2, json!({})).await;
    let first = space.get("ConfigMap", "cache-ring").await["binaryData"].clone();
    scale(&space, "a", 3).await;
    space.settled(7).await;
    let sidecar = space.sidecar(&[]).await;
    let load = Load::gets(sidecar.address);
    for (name, key) in [("cache-ring", "ring"), ("cache-endpoints", "endpoints")] {
        let bytes = space.stored_bytes(name, key).await;
        let restored = async || {
            eventually("it is back", async || {
                space.stored_bytes(name, key).await == bytes
            })
            .await
        };
        space.delete("ConfigMap", name).await;
        restored().await;
        space
            .patch(
                "ConfigMap",
                name,
                json!({"binaryData": {key: "AAAA"}, "metadata": {"labels": null, "ownerReferences": null}}),
            )
            .await;
        restored().await;
    }
    let table = space.table().await;
    space
        .patch("ConfigMap", "cache-ring", json!({"binaryData": first}))
        .await;
    eventually("the old version is undone", async || {
        space.table().await == table && sidecar.status().await["version"] == table.version
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_table_comes_back_only_from_a_sidecars_copy_or_an_explicit_rebuild() {
    let (space, _fleet, operator) = three_zones(2, json!({})).await;
    label(&space, "a-0", WEIGHT, "2".into()).await;
    expect_status(&space, "version", 2).await;
    space.settled(6).await;
    let (sidecar, table) = (space.sidecar(&[]).await, space.table().await);
    let load = Load::gets(sidecar.address);
    let lose = async |operator: Process| {
        stop(operator).await;
        space.delete("ConfigMap", "cache-ring").await;
        (space.operator(), space.expect("Ready", "RingLost").await)
    };

    let (operator, _) = lose(operator).await;
    pause(1.0).await;
    assert!(space.get("ConfigMap", "cache-ring").await.is_null());
    let copy = tempfile::NamedTempFile::new().unwrap();
    process::stdout(
        std::process::Command::new("curl")
            .args([
                "--noproxy",
                "*",
                &format!("http://{}/v1/ring", sidecar.admin),
                "-o",
            ])
            .arg(copy.path()),
        b"",
    );
    space.run(&format!(
        "kubectl create configmap cache-ring --from-file=ring={}",
        copy.path().display()
    ));
    space.expect("Ready", "Published").await;
    assert!(space.table().await == table);

    let (_operator, advice) = lose(operator).await;
    process::stdout(
        space
            .command("sh")
            .args(["-c", &advice[advice.find("kubectl").unwrap()..]]),
        b"",
    );
    eventually("the sidecar follows the rebuilt ring", async || {
        sidecar.status().await["version"] == 1
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sidecars_follow_a_ring_that_is_deleted_and_made_anew() {
    let (space, _fleet, _operator) = three_zones(1, json!({})).await;
    scale(&space, "a", 2).await;
    space.settled(4).await;
    let sidecar = space.sidecar(&[]).await;
    let load = Load::gets(sidecar.address);
    space.delete("Ring", "cache").await;
    space.apply(quick(json!({"partitions": 100}))).await;
    eventually("the sidecar follows", async || {
        sidecar.status().await["partitions"] == 100
    })
    .await;
    assert_eq!(sidecar.status().await["version"], 1);
    load.assert_none_failed().await;
    space.delete("Ring", "cache").await;
    eventually("all is collected", async || {
        space.list("ConfigMap").await.is_empty() && space.list("Role").await.is_empty()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_backup_is_adopted_and_nothing_moves() {
    let (space, _fleet, _operator) = three_zones(2, json!({})).await;
    scale(&space, "a", 3).await;
    space.settled(7).await;
    let restored = Space::new().await;
    let (_fleet, _operator) = (Fleet::start(&restored), restored.operator());
    let fresh = json!({"metadata": {"uid": null, "namespace": null, "resourceVersion": null, "ownerReferences": null, "managedFields": null}});
    for name in ["cache-ring", "cache-endpoints"] {
        restored
            .apply(merged(space.get("ConfigMap", name).await, fresh.clone()))
            .await;
    }
    let uid = restored.apply(quick(json!({}))).await["metadata"]["uid"].clone();
    restored.expect("Frozen", "ZoneDown").await;
    for (zone, pods) in [("a", 3), ("b", 2), ("c", 2)] {
        restored.apply(workload("StatefulSet", zone, pods)).await;
    }
    restored.settled(7).await;
    assert!(restored.table().await == space.table().await);
    assert_eq!(
        restored.get("ConfigMap", "cache-ring").await["metadata"]["ownerReferences"][0]["uid"],
        uid
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_that_is_someone_elses_is_left_alone() {
    let space = Space::new().await;
    let (_fleet, operator) = (Fleet::start(&space), space.operator());
    let theirs =
        space.apply(json!({"kind": "ConfigMap", "metadata": {"name": "cache-endpoints"}, "data": {"a": "b"}})).await;
    space.apply(workload("StatefulSet", "a", 1)).await;
    space.apply(quick(json!({}))).await;
    assert!(
        space
            .expect("Ready", "NameConflict")
            .await
            .contains("ConfigMap cache-endpoints")
    );
    assert_eq!(
        (
            space.list("ConfigMap").await.len(),
            space.get("ConfigMap", "cache-endpoints").await
        ),
        (1, theirs)
    );
    space.delete("ConfigMap", "cache-endpoints").await;
    space.settled(1).await;

    let sidecar = space.sidecar(&[]).await;
    stop(operator).await;
    space
        .patch(
            "Role",
            "cache-ring-reader",
            json!({"metadata": {"labels": null, "ownerReferences": null}}),
        )
        .await;
    let _operator = space.operator();
    assert!(
        space
            .expect("Ready", "NameConflict")
            .await
            .contains("Role cache-ring-reader")
    );
    space.delete("Pod", "a-0").await;
    pause(0.2).await;
    eventually("the new address is published all the same", async || {
        sidecar.get("k").await.status == 200
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_table_spills_survives_a_crash_between_writes_and_leaves_nothing_behind() {
    let space = Space::new().await;
    let (relayed, relay) = space.through_relay().await;
    let (_fleet, operator) = (Fleet::start(&space), relayed.operator());
    crate::operator_members::populate(
        &space,
        3,
        json!({"partitions": 1 << 20, "rebalance": {"maxMoves": "100%"}}),
    )
    .await;
    let parts = async || space.list("ConfigMap").await.len() - 2;
    assert_eq!(parts().await, 2);
    // As a pod would be: with only what the reader Role grants.
    let sidecar = space.as_account("default").sidecar(&[]).await;
    let load = Load::gets(sidecar.address);

    // The operator dies with a part of the next version written, and the head not.
    let mut maps = Box::pin(kube::runtime::watcher(
        space.api("ConfigMap"),
        kube::runtime::watcher::Config::default().labels("ringway.dev/version=2"),
    ));
    label(&space, "a-0", WEIGHT, "2".into()).await;
    while !matches!(
        futures::StreamExt::next(&mut maps).await,
        Some(Ok(
            kube::runtime::watcher::Event::Apply(_) | kube::runtime::watcher::Event::InitApply(_)
        ))
    ) {}
    relay.set(Mode::Cut);
    drop(operator);
    assert!(
        parts().await > 2
            && space
                .run("ringway show ring/cache")
                .contains("1048576 partitions")
    );

    label(&space, "a-0", WEIGHT, "6".into()).await;
    let _operator = space.operator_with(&["--lease", "another"]);
    eventually("the sidecar has the new table", async || {
        sidecar.status().await["members"][0]["replicas"] == 3 << 18
    })
    .await;
    eventually("the leftovers are gone", async || {
        let head = space.get("ConfigMap", "cache-ring").await;
        head["data"]["parts"]
            .as_str()
            .unwrap()
            .contains(&format!("\"count\":{}", parts().await))
    })
    .await;
    let part = space.list("ConfigMap").await[2]["metadata"]["name"]
        .as_str()
        .unwrap()
        .to_owned();
    space.delete("ConfigMap", &part).await;
    eventually("the part is back", async || {
        space.get("ConfigMap", &part).await.is_object()
    })
    .await;
    load.assert_none_failed().await;
}
