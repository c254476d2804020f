//! Moves and terminations, and what users are shown.

use super::scenario::{PARTITIONS, Scenario, epoch_of};
use crate::support::net::client;
use crate::support::net::load::{Load, LoadShape};
use crate::support::net::raw;
use crate::support::wait::eventually;
use serde_json::json;

const POSTS: LoadShape = LoadShape {
    method: "POST",
    callers: 4,
    gap: 0.005,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_move_and_a_termination_fail_no_request_and_repeat_none() {
    // The hook's limit is the lease, which must not pass on a busy machine.
    let scenario = Scenario::start(json!({"exclusive": {"lease": "1m"}})).await;
    let (namespace, [a, b, c]) = (&scenario.namespace, &scenario.pods);
    let (key, (_, first_epoch)) = scenario.key_on(a).await;
    let load = Load::start(scenario.sidecar.address, POSTS).await;

    namespace.set_weight("a", "0").await;
    eventually("a owns nothing", async || a.terms().await.is_empty()).await;
    assert!(epoch_of(&scenario.sidecar.get(&key).await) > first_epoch);

    scenario.key_on(b).await;
    let finalizer = json!({"metadata": {"finalizers": ["ringway.dev/test"]}});
    namespace.patch("Pod", "b", finalizer).await;
    let (hook, ()) = tokio::join!(
        client::get(b.sidecar.admin, "/v1/prestop"),
        namespace.delete("Pod", "b"),
    );
    assert!(hook.body.contains("owns nothing"), "{hook:?}");
    b.sidecar.process.signal("KILL");

    eventually("c owns everything", async || {
        c.terms().await.len() == PARTITIONS
    })
    .await;
    load.assert_none_failed().await;
    let requests = scenario
        .pods
        .iter()
        .flat_map(|it| it.application.requests());
    let mut ids: Vec<String> = requests.map(|request| request.id).collect();
    ids.sort();
    assert!(ids.is_sorted_by(|earlier, later| earlier < later));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_open_request_holds_up_its_own_partition_and_no_other() {
    let spec = json!({"exclusive": {"lease": "1m"}, "routing": {"drainTime": "1m"}});
    let scenario = Scenario::start(spec).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let (key, term) = scenario.key_on(a).await;
    // Until it has read the longer lease, the shorter one would cut the stream.
    eventually("a holds the longer lease", async || {
        a.sidecar.metric("lease_left_seconds").await > 30.0
    })
    .await;
    let stream = a.open_stream(term).await;

    namespace.set_weight("a", "0").await;
    let only_that_one = |status: &serde_json::Value| {
        status["owners"]["unownedPartitions"] == json!([term.0])
            && status["owners"]["offPrimary"] == 1
    };
    namespace
        .wait_for_status("one partition has no owner", only_that_one)
        .await;
    let message = namespace
        .wait_for_condition("Owned", "ChangingOwners")
        .await;
    assert!(message.contains("for a to let go"), "{message}");
    assert!(namespace.status().await["owners"]["unownedSince"].is_string());
    let operator = &scenario.operator;
    assert_eq!(operator.ring_metric("partitions_unowned").await, 1.0);
    assert!(operator.ring_metric("unowned_seconds").await > 0.0);
    let shown = namespace.run("ringway show ring/cache");
    assert!(shown.contains("Partitions with no owner: 1"), "{shown}");
    let refusal = namespace.run_failing("ringway wait ring/cache --drained a --timeout 0s");
    assert!(refusal.contains("a may still be serving"), "{refusal}");
    assert_eq!(a.call(term).await.error(), (421, "not-mine"));

    let (response, ()) = tokio::join!(scenario.sidecar.get(&key), async { drop(stream) });
    assert_ne!(response.member(), "a");
    assert!(epoch_of(&response) > term.1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_is_cut_after_the_drain_time_and_the_application_is_told() {
    let scenario = Scenario::start(json!({"routing": {"drainTime": "100ms"}})).await;
    let [a, ..] = &scenario.pods;
    let (_, term) = scenario.key_on(a).await;
    let mut stream = a.open_stream(term).await;
    let before = a.partitions_after(&json!(0)).await;

    let (after, ()) = tokio::join!(
        a.partitions_after(&before["version"]),
        scenario.namespace.set_weight("a", "0"),
    );

    assert!(after["version"].as_u64() > before["version"].as_u64());
    let rest = raw::read_until_closed(&mut stream).await;
    assert!(!rest.ends_with("0\r\n\r\n"), "{rest}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_and_the_admin_port_show_owners_and_epochs() {
    let scenario = Scenario::start(json!({})).await;
    let (namespace, [a, ..]) = (&scenario.namespace, &scenario.pods);
    let (key, (partition, epoch)) = scenario.key_on(a).await;

    let mut caller = client::Client::new(scenario.sidecar.address);
    let headers = [("x-ring-key", key.as_str()), ("ringway-epoch", "1")];
    let response = caller.send("GET", "/", &headers, "").await;
    assert_eq!((response.member(), epoch_of(&response)), ("a", epoch));
    let operators_path = "/.ringway/ownership";
    let forwarded = caller.send("GET", operators_path, &headers, "").await;
    assert_eq!(forwarded.json()["uri"], operators_path);

    let looked_up = namespace.run(&format!("ringway lookup ring/cache {key}"));
    let words: Vec<&str> = looked_up.split_whitespace().collect();
    assert_eq!(words[3..5], ["OWNER", "EPOCH"]);
    assert!(words.ends_with(&["a", &epoch.to_string()]), "{looked_up}");
    let shown = namespace.run("ringway show ring/cache");
    assert!(shown.contains(&format!("{epoch}")), "{shown}");

    let owners = namespace.run_json("ringway show ring/cache")["owners"].take();
    assert_eq!(owners["inForce"], true);
    let is_the_grant =
        |grant: &&serde_json::Value| grant["epoch"] == epoch && grant["member"] == "a";
    let grant = owners["grants"]
        .as_array()
        .unwrap()
        .iter()
        .find(is_the_grant);
    assert!(
        grant.unwrap()["partitions"]
            .as_array()
            .unwrap()
            .contains(&partition.into())
    );
    let sidecar = &scenario.sidecar;
    sidecar
        .wait_for_status("it shows the same owners", |it| it["owners"] == owners)
        .await;
    let owned = a.sidecar.metric("partitions_owned").await;
    assert_eq!(owned as usize, PARTITIONS / 3);
    assert_eq!(sidecar.metric("lease_reads_total").await, 0.0);
}
