//! Rules 3, 7 and 8, while the operator or the API server fails.

use crate::operator_members::{expect_status, label, populate, quick, scale, three_zones};
use crate::support::client::Load;
use crate::support::cluster::Space;
use crate::support::fleet::Fleet;
use crate::support::process::Process;
use crate::support::relay::Mode;
use crate::support::{WEIGHT, eventually, merged, pause, stored, within};
use serde_json::json;

async fn leads_within(limit: f64, operator: &Process) {
    within(limit, "the standby leads", async || {
        operator.log().contains("now the leader")
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_takes_over_after_sigkill_and_at_once_after_sigterm() {
    let (space, _fleet, first) = three_zones(1, json!({})).await;
    let second = space.operator();
    pause(3.0).await;
    assert!(!second.log().contains("now the leader"));
    first.signal("KILL");
    leads_within(20.0, &second).await;
    let third = space.operator();
    third.logged_address("admin").await;
    second.signal("TERM");
    leads_within(5.0, &third).await;
    scale(&space, "a", 2).await;
    space.settled(4).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_that_was_frozen_between_read_and_write_is_refused() {
    let space = Space::new().await;
    let (relayed, relay) = space.through_relay().await;
    let (_fleet, frozen) = (Fleet::start(&space), relayed.operator());
    populate(
        &space,
        2,
        json!({"partitions": 16384, "rebalance": {"interval": "1h", "maxMoves": 100}}),
    )
    .await;
    let (_standby, history) = (space.operator(), space.history().await);

    // Only a table is this large. Its write is on its way when the leader stops, and arrives after the takeover.
    relay.set(Mode::HoldLarge(12_000));
    label(&space, "a-0", WEIGHT, "2".into()).await;
    eventually("the write is held", async || relay.counts.borrow().1 > 0).await;
    frozen.signal("STOP");
    label(&space, "a-0", WEIGHT, "0.5".into()).await;
    expect_status(&space, "version", 2).await;
    relay.set(Mode::Open);
    frozen.signal("CONT");
    eventually("the old leader stands down", async || {
        frozen.log().contains("no longer the leader")
    })
    .await;
    pause(2.0).await;
    let tables = history.tables().await;
    assert_eq!(
        (tables.len(), stored::moves(&tables), tables[1].holds("a-0")),
        (2, 100, 8192 - 100)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sigkill_at_random_moments_never_spends_a_budget_twice() {
    let (space, _fleet, mut operator) =
        three_zones(1, json!({"rebalance": {"maxMoves": 16}})).await;
    let (sidecar, history) = (space.sidecar(&[]).await, space.history().await);
    let (load, mut random) = (Load::gets(sidecar.address), fastrand::Rng::with_seed(7));
    scale(&space, "a", 4).await;
    for life in 0..20 {
        pause(random.f64() * 0.9).await;
        drop(operator);
        // A Lease of its own saves the wait for the last one's to run out.
        operator = space.operator_with(&["--lease", &format!("life-{life}")]);
    }
    space.settled(6).await;
    assert!(stored::assert_paced(&history.tables().await, 1000, |_| 16) >= 12);
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_minute_without_the_api_server_fails_no_request_and_both_sides_back_off() {
    let space = Space::new().await;
    let (relayed, relay) = space.through_relay().await;
    let (fleet, _operator) = (Fleet::start(&space), relayed.operator());
    populate(&space, 2, json!({})).await;
    let sidecar = relayed.sidecar(&[]).await;
    let (load, before) = (Load::gets(sidecar.address), relay.counts.borrow().0);
    relay.set(Mode::Cut);
    fleet.take_down("b-0").await;
    scale(&space, "a", 3).await;
    pause(60.0).await;
    assert!(
        relay.counts.borrow().0 - before < 120,
        "{} connections",
        relay.counts.borrow().0 - before
    );
    relay.set(Mode::Open);
    eventually("the sidecar has caught up", async || {
        let members = &sidecar.status().await["members"];
        members[2]["name"] == "a-2" && members[3]["up"] == false
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_api_server_that_answers_429_is_waited_for() {
    let space = Space::new().await;
    let name = &space.name;
    space
        .apply(json!({"kind": "ServiceAccount", "metadata": {"name": "limited"}}))
        .await;
    space.run(&format!(
        "kubectl create clusterrolebinding {name} --clusterrole cluster-admin --serviceaccount {name}:limited"
    ));
    let limited_account = space.as_account("limited");
    let (_fleet, operator) = (Fleet::start(&space), limited_account.operator());
    populate(&space, 1, json!({})).await;
    let sidecar = limited_account.sidecar(&[]).await;
    let load = Load::gets(sidecar.address);

    // The API server's own flow control, with one seat that an unfinished upload then takes.
    let limited = json!({"nominalConcurrencyShares": 0, "borrowingLimitPercent": 0, "limitResponse": {"type": "Reject"}});
    space.apply(json!({"kind": "PriorityLevelConfiguration", "metadata": {"name": name}, "spec": {"type": "Limited", "limited": limited}})).await;
    let everything = json!([{"verbs": ["*"], "apiGroups": ["*"], "resources": ["*"], "namespaces": ["*"], "clusterScope": true}]);
    let subjects = json!([{"kind": "ServiceAccount", "serviceAccount": {"namespace": name, "name": "limited"}}]);
    let spec = json!({"matchingPrecedence": 2, "priorityLevelConfiguration": {"name": name}, "rules": [{"subjects": subjects, "resourceRules": everything}]});
    space
        .apply(json!({"kind": "FlowSchema", "metadata": {"name": name}, "spec": spec}))
        .await;
    pause(2.0).await;
    let _hog = limited_account.unfinished_upload();
    scale(&space, "a", 2).await;
    eventually("the operator is turned away", async || {
        operator.log().contains("answered 429")
    })
    .await;
    space.delete("FlowSchema", name).await;
    eventually("the sidecar has caught up", async || {
        sidecar.status().await["members"][1]["name"] == "a-1"
    })
    .await;
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn watches_that_go_silent_are_caught_up_within_a_minute() {
    let space = Space::new().await;
    let (relayed, relay) = space.through_relay().await;
    let (_fleet, _operator) = (Fleet::start(&space), relayed.operator());
    populate(&space, 2, json!({})).await;
    let (sidecar, history) = (relayed.sidecar(&[]).await, space.history().await);
    let load = Load::gets(sidecar.address);
    relay.set(Mode::Silence);
    scale(&space, "b", 1).await;
    within(60.0, "the sidecar has caught up", async || {
        sidecar.status().await["members"].as_array().unwrap().len() == 5
    })
    .await;
    assert_eq!(
        history.moves().await,
        128,
        "nothing was published from a partial list"
    );
    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ring_that_is_unusable_or_slow_holds_up_no_other() {
    let (space, _fleet, _operator) = three_zones(1, json!({})).await;
    let named = |name: &str, spec| merged(quick(spec), json!({"metadata": {"name": name}}));
    space
        .apply(named(
            "broken",
            json!({"routing": {"key": [{"pathRegex": "("}]}}),
        ))
        .await;
    space
        .apply(named(
            "slow",
            json!({"partitions": 1 << 20, "strategy": "HashRing", "tokensPerWeight": 100_000}),
        ))
        .await;
    scale(&space, "a", 2).await;
    space.settled(4).await;
    let broken = space.get("Ring", "broken").await;
    assert_eq!(
        crate::support::cluster::condition(&broken["status"], "Ready")["reason"],
        "InvalidRouting"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_written_when_nothing_changes() {
    let (space, _fleet, mut operator) = three_zones(2, json!({})).await;
    let note = json!({"metadata": {"annotations": {"unrelated": "1"}}});
    space.patch("Ring", "cache", note.clone()).await;
    let written = async || {
        let mut objects = Vec::new();
        for kind in ["Ring", "ConfigMap", "Role", "RoleBinding"] {
            objects.extend(space.list(kind).await);
        }
        objects
    };
    let before = written().await;
    space.patch("Pod", "a-0", note).await;
    operator.signal("TERM");
    operator.exit().await;
    let operator = space.operator();
    let admin = operator.logged_address("admin").await;
    eventually("it has looked", async || {
        crate::support::client::get(admin, "/metrics")
            .await
            .body
            .contains("state=\"up\"} 6")
    })
    .await;
    pause(3.0).await;
    assert_eq!(written().await, before);
}
