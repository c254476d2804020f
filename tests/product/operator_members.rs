//! Rules 2, 3 and 6, with the real StatefulSet and Deployment controllers.

use crate::support::client::Load;
use crate::support::cluster::{Space, condition};
use crate::support::fleet::{self, Fleet, workload};
use crate::support::member::Member;
use crate::support::process::{self, Process};
use crate::support::{WEIGHT, ZONE, eventually, merged, pause, ring, stored};
use serde_json::{Value, json};

pub fn quick(spec: Value) -> Value {
    ring(merged(json!({"rebalance": {"interval": "1s"}}), spec))
}

/// A balanced ring on StatefulSets `a`, `b` and `c`, one a zone.
pub async fn three_zones(each: usize, spec: Value) -> (Space, Fleet, Process) {
    let space = Space::new().await;
    let (fleet, operator) = (Fleet::start(&space), space.operator());
    populate(&space, each, spec).await;
    (space, fleet, operator)
}

pub async fn populate(space: &Space, each: usize, spec: Value) {
    for zone in ["a", "b", "c"] {
        space.apply(workload("StatefulSet", zone, each)).await;
    }
    space.apply(quick(spec)).await;
    space.settled(3 * each).await;
}

pub async fn scale(space: &Space, set: &str, replicas: usize) {
    space
        .patch("StatefulSet", set, json!({"spec": {"replicas": replicas}}))
        .await;
}

pub async fn label(space: &Space, pod: &str, name: &str, value: Value) {
    space
        .patch("Pod", pod, json!({"metadata": {"labels": {name: value}}}))
        .await;
}

pub async fn expect_status(space: &Space, field: &str, value: usize) {
    eventually(&format!("{field} is {value}"), async || {
        space.status().await[field] == value
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_moves_nothing_keeps_weights_and_publishes_addresses_with_the_budget_spent()
 {
    let (space, _fleet, _operator) =
        three_zones(3, json!({"rebalance": {"interval": "1h", "maxMoves": 5}})).await;
    label(&space, "a-0", WEIGHT, "4".into()).await;
    space.expect("Balanced", "Moving").await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let (load, before) = (Load::gets(sidecar.address), sidecar.status().await);

    space.run("kubectl rollout restart statefulset/a");
    eventually("the sidecar has each new address", async || {
        let now = sidecar.status().await;
        (0..3).all(|at| {
            now["members"][at]["up"] == true
                && now["members"][at]["address"] != before["members"][at]["address"]
        })
    })
    .await;
    assert!(space.get("Pod", "a-0").await["metadata"]["labels"][WEIGHT].is_null());
    assert_eq!(
        (
            history.tables().await.len(),
            &sidecar.status().await["members"][0]["weight"]
        ),
        (1, &json!(4.0))
    );
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flapping_pod_causes_no_write_to_the_table() {
    let (space, fleet, _operator) = three_zones(2, json!({})).await;
    let (sidecar, before) = (
        space.sidecar(&[]).await,
        space.get("ConfigMap", "cache-ring").await,
    );
    let load = Load::gets(sidecar.address);
    for ready in [false, true].repeat(5) {
        fleet.set_ready("a-0", ready).await;
        eventually("the sidecar knows", async || {
            sidecar.status().await["members"][0]["up"] == ready
        })
        .await;
    }
    assert_eq!(space.get("ConfigMap", "cache-ring").await, before);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_zone_freezes_the_ring_until_its_pods_return() {
    let (space, fleet, _operator) = three_zones(
        3,
        json!({"rebalance": {"removeAfter": "8s", "maxDown": "50%"}}),
    )
    .await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let load = Load::gets(sidecar.address);
    for pod in ["c-0", "c-1", "c-2"] {
        fleet.take_down(pod).await;
    }
    let why = space.expect("Frozen", "ZoneDown").await;
    assert!(
        why.contains("zone c") && why.contains("maxDown to 100%"),
        "{why}"
    );
    pause(9.0).await;
    for (pod, up) in [("c-0", 7), ("c-1", 8), ("c-2", 9)] {
        fleet.release(pod);
        expect_status(&space, "membersUp", up).await;
    }
    space.expect("Frozen", "NotFrozen").await;
    assert_eq!(history.tables().await.len(), 1);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pending_pod_gets_nothing_and_those_that_leave_are_repaired_at_once() {
    let (space, fleet, operator) = three_zones(2, json!({"rebalance": {"maxMoves": 40}})).await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let load = Load::gets(sidecar.address);
    fleet.hold("a-3");
    scale(&space, "a", 5).await;
    space.settled(8).await;
    let tables = history.tables().await;
    assert!(stored::assert_paced(&tables, 1000, |_| 40) >= 4);
    assert_eq!(
        ["a-2", "a-3", "a-4"].map(|pod| tables.last().unwrap().holds(pod)),
        [64, 0, 64]
    );
    let metrics = crate::support::client::get(operator.logged_address("admin").await, "/metrics")
        .await
        .body;
    let metric = |name: &str| {
        crate::support::metric(
            &metrics,
            &format!(
                "ringway_operator_{name}{{namespace=\"{}\",ring=\"cache\"}}",
                space.name
            ),
        )
    };
    assert_eq!(
        (metric("moves_total"), metric("ready")),
        (stored::moves(&tables) as f64, 1.0)
    );
    assert!(
        !space.events("Moved").await.is_empty() && metrics.contains("ringway_operator_leader 1")
    );

    space
        .edit_spec(json!({"rebalance": {"interval": "1h", "maxMoves": 1}}))
        .await;
    scale(&space, "a", 2).await;
    eventually("the scale-down is repaired", async || {
        space.table().await.holds("a-0") == 128
    })
    .await;
    fleet.hold("b-1");
    label(&space, "b-1", "app", Value::Null).await;
    eventually("the lost label is repaired", async || {
        space.table().await.holds("b-0") == 256
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_remove_after_clock_survives_restarts_of_the_operator() {
    let (space, fleet, mut operator) =
        three_zones(2, json!({"rebalance": {"removeAfter": "15s"}})).await;
    let down_since = async || {
        stored::open(
            &space
                .stored_bytes("cache-endpoints", "endpoints")
                .await
                .unwrap(),
            b'E',
        )
        .unwrap()
        .0["members"][0]["downSince"]
            .as_i64()
    };
    let mut clocks = Vec::new();
    for restart in 0..3 {
        operator.signal("TERM");
        assert!(operator.exit().await.success());
        if restart == 0 {
            fleet.take_down("a-0").await;
        }
        operator = space.operator();
        space
            .edit_spec(json!({"routing": {"timeout": format!("{}s", restart + 1)}}))
            .await;
        expect_status(&space, "missingReplicas", 128).await;
        clocks.push(down_since().await.unwrap());
    }
    assert_eq!(clocks, [clocks[0]; 3]);
    expect_status(&space, "missingReplicas", 0).await;
    let table = space.table().await;
    assert!(
        table.holds("a-1") == 256
            && table.header["history"][0]["at"].as_i64() >= Some(clocks[0] + 15_000)
    );
}

/// The moves for each replica, over a whole rollout of 12 pods.
async fn rollout_cost(zones: &[&str], unavailable: Value) -> f64 {
    let space = Space::new().await;
    let (_fleet, _operator) = (
        Fleet::of(
            &space,
            0.4,
            Box::new(|name, at| Box::new(Member::start(name, at))),
        ),
        space.operator(),
    );
    let strategy =
        json!({"spec": {"strategy": {"rollingUpdate": {"maxUnavailable": unavailable}}}});
    for zone in zones {
        space
            .apply(merged(
                workload("Deployment", zone, 12 / zones.len()),
                strategy.clone(),
            ))
            .await;
    }
    space.apply(quick(json!({"partitions": 1024}))).await;
    space.settled(12).await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let load = Load::gets(sidecar.address);
    space.run("kubectl rollout restart deployment");
    space.run("kubectl rollout status deployment");
    space.settled(12).await;
    let cost = history.moves().await as f64 / 3072.0;
    println!(
        "{} zones, maxUnavailable {unavailable}: {cost:.2} moves a replica",
        zones.len()
    );
    load.assert_none_failed().await;
    cost
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployment_rolls_with_little_more_than_one_move_a_replica() {
    assert!((1.0..=1.25).contains(&rollout_cost(&["a"], json!(0)).await));
    assert!((1.0..=1.25).contains(&rollout_cost(&["a", "b", "c"], json!(0)).await));
    assert!((1.0..1.85).contains(&rollout_cost(&["a"], json!("25%")).await));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_table_waits_for_an_ordered_install_and_a_sidecar_does_not() {
    let space = Space::new().await;
    let (_fleet, _operator) = (
        Fleet::of(
            &space,
            1.5,
            Box::new(|name, at| Box::new(Member::start(name, at))),
        ),
        space.operator(),
    );
    space.apply(quick(json!({}))).await;
    space.expect("Ready", "WaitingForPods").await;
    let mut command = space.command("ringway");
    let sidecar =
        process::Sidecar::start(command.args(["proxy", "--ring", "cache", "-n", &space.name]))
            .await;
    assert_eq!(sidecar.get("k").await.error(), (503, "no-ring"));
    space
        .apply(merged(
            workload("StatefulSet", "a", 4),
            json!({"spec": {"podManagementPolicy": "OrderedReady"}}),
        ))
        .await;
    space.run("kubectl wait --for=condition=Ready ring/cache --timeout=90s");
    let table = space.table().await;
    assert_eq!((table.version, table.holds("a-3")), (1, 192));
    eventually("the sidecar routes", async || {
        sidecar.get("k").await.status == 200
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_table_stops_waiting_when_none_has_joined_for_two_minutes() {
    let space = Space::new().await;
    let (fleet, _operator) = (Fleet::start(&space), space.operator());
    fleet.hold("a-2");
    space.apply(workload("StatefulSet", "a", 3)).await;
    space.apply(quick(json!({}))).await;
    pause(110.0).await;
    space.expect("Ready", "WaitingForPods").await;
    space.settled(2).await;
    space.expect("Replicated", "TooFewMembers").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pod_with_a_bad_value_is_named_and_a_member_keeps_its_last_good_one() {
    let (space, _fleet, _operator) = three_zones(2, json!({})).await;
    let history = space.history().await;
    let named = async |reason: &str, text: &str| {
        eventually(
            &format!("a condition and an event say {text}"),
            async || {
                let said = condition(&space.status().await, "MembersValid")["message"]
                    .to_string()
                    .replace('\\', "");
                said.contains(text)
                    && space
                        .events(reason)
                        .await
                        .iter()
                        .any(|event| event.contains(text))
            },
        )
        .await;
    };
    // A label cannot hold -1.
    for weight in ["abc", "-1", "1e999"] {
        space
            .patch(
                "Pod",
                "a-0",
                json!({"metadata": {"annotations": {WEIGHT: weight}}}),
            )
            .await;
        named(
            "InvalidWeight",
            &format!("pod a-0 has {WEIGHT}: \"{weight}\""),
        )
        .await;
    }
    let mut portless = fleet::pod("portless", "a");
    portless["spec"]["containers"][0]["ports"] = json!([]);
    space.apply(portless).await;
    named("MissingPort", "pod portless has no port named \"http\"").await;
    assert_eq!(history.tables().await.len(), 1);

    let node = format!("{}-node", space.name);
    space
        .apply(json!({"kind": "Node", "metadata": {"name": node}}))
        .await;
    space
        .apply(merged(
            fleet::pod("late", "a"),
            json!({"metadata": {"labels": {ZONE: null}}, "spec": {"nodeName": node}}),
        ))
        .await;
    named("MissingTopology", &format!("pod late has no {ZONE}")).await;
    let domain = async || space.table().await.header["members"][6]["domain"].clone();
    space
        .patch("Node", &node, json!({"metadata": {"labels": {ZONE: "c"}}}))
        .await;
    eventually("the Node's zone is used", async || {
        domain().await == json!(["c", "node"])
    })
    .await;
    space
        .patch("Node", &node, json!({"metadata": {"labels": {ZONE: null}}}))
        .await;
    named("MissingTopology", "pod late has no").await;
    assert_eq!(domain().await[0], "c");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_live_ring_changes_strategy_doubles_and_halves_within_its_limits() {
    let (space, _fleet, _operator) = three_zones(2, json!({})).await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let loads = ["GET", "POST"].map(|method| Load::start(sidecar.address, method, 2, 0.005));
    for (edit, partitions) in [
        (json!({"strategy": "HashRing"}), 256),
        (json!({"partitions": 512}), 512),
        (json!({"strategy": "MultiRing"}), 512),
        (json!({"strategy": "Partition"}), 512),
    ] {
        space.edit_spec(edit).await;
        expect_status(&space, "partitions", partitions).await;
        space.settled(6).await;
    }
    space
        .edit_spec(json!({"partitions": 256, "rebalance": {"paused": true}}))
        .await;
    assert!(
        space
            .expect("Balanced", "Merging")
            .await
            .contains("merging into 256")
    );
    space
        .edit_spec(json!({"rebalance": {"paused": false}}))
        .await;
    expect_status(&space, "partitions", 256).await;
    space.settled(6).await;
    assert!(
        stored::assert_paced(&history.tables().await, 1000, |partitions| partitions * 3
            / 4)
            >= 6
    );
    for load in loads {
        load.assert_none_failed().await;
    }

    space
        .edit_spec(json!({"partitions": 768, "rebalance": {"paused": true}}))
        .await;
    expect_status(&space, "partitions", 768).await;
    space
        .edit_spec(json!({"routing": {"key": [{"pathRegex": "("}]}}))
        .await;
    assert!(
        space
            .expect("SpecValid", "InvalidRouting")
            .await
            .contains("unclosed group")
    );
    assert_eq!(sidecar.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn plan_is_a_dry_run_of_an_edit_and_works_as_a_kubectl_plugin() {
    let (space, _fleet, _operator) = three_zones(2, json!({})).await;
    let mut command = space.command("ringway");
    let edited = quick(json!({"replicas": 4})).to_string();
    let plan = process::json(
        command.args(["plan", "-f", "-", "--from", "ring/cache", "-n", &space.name]),
        edited.as_bytes(),
    );
    assert_eq!(
        [
            &plan["moves"],
            &plan["movesLeft"],
            &space.status().await["version"]
        ],
        [256, 0, 1]
    );

    let edit = json!([quick(json!({})), merged(workload("StatefulSet", "a", 1), json!({"apiVersion": "apps/v1"})), {"kind": "Pod", "metadata": {"name": "client"}}]);
    let mut command = space.command("ringway");
    let plan = process::json(
        command.args(["plan", "-f", "-", "--from", "ring/cache", "-n", &space.name]),
        edit.to_string().as_bytes(),
    );
    assert_eq!(plan["repairs"], 128);

    let plugins = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(
        process::ringway().get_program(),
        plugins.path().join("kubectl-ringway"),
    )
    .unwrap();
    let script = format!(
        "PATH={}:$PATH kubectl ringway show ring/cache -n {} --context test --kubeconfig {}",
        plugins.path().display(),
        space.name,
        space.kubeconfig.display()
    );
    assert!(
        process::stdout(
            crate::support::cluster::tool("sh").args(["-c", &script]),
            b""
        )
        .contains("c-1")
    );
    assert!(
        process::stderr(space.command("ringway").args(["show", "ring/absent"]), b"")
            .contains("absent-ring does not exist")
    );
}
