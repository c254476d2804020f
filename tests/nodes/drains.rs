//! `kubectl drain` against the budget that `spec.disruption` keeps.

use crate::majorities::Members;
use crate::scenario::{MEMBERS, MEMBERS_PER_ZONE, Scenario};
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::process::Process;
use crate::support::wait::{eventually, eventually_some};
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use kube::api::EvictParams;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn two_zones_drained_at_once_take_turns() {
    let scenario = start_with_budget().await;

    let drains = ["a1", "b1"].map(|node| Drain::start(&scenario.namespace, node));
    for drain in drains {
        drain.wait_for_success().await;
    }

    assert_recovers_and_rests(scenario).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_whole_zone_may_go_while_another_may_not() {
    let scenario = start_with_budget().await;
    let namespace = &scenario.namespace;

    // No replacement has a node to go to, so a budget of one at a time would never let this end.
    let drain = Drain::start(namespace, "--selector topology.kubernetes.io/zone=a");
    wait_for_first_zone(&scenario).await;
    assert_eviction_is_refused(namespace, "cache-b-0").await;
    drain.wait_for_success().await;

    wait_until_only_zone_is_down(&scenario, "a").await;
    scenario.wait_for_traffic().await;
    assert_eviction_is_refused(namespace, "cache-b-0").await;
    let offered = may_go(&namespace.status().await);
    assert!(offered.is_subset(&members_of("a")), "{offered:?} may go");

    namespace.run("kubectl uncordon a1 a2");
    assert_recovers_and_rests(scenario).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn drains_wait_for_an_operator_that_stops_half_way() {
    let scenario = start_with_budget().await;
    let (system, namespace) = (&scenario.system, &scenario.namespace);

    // With its replacements held back, the first zone's turn cannot end before the operator has.
    namespace.run("kubectl cordon a2 b2");
    let drain_a = Drain::start(namespace, "a1");
    let drain_b = Drain::start(namespace, "b1");
    let first_zone = wait_for_first_zone(&scenario).await;
    stop_operator(system).await;
    let (first, second) = if first_zone == "a" {
        (drain_a, drain_b)
    } else {
        (drain_b, drain_a)
    };
    first.wait_for_success().await;
    wait_until_only_zone_is_down(&scenario, &first_zone).await;
    second.wait_for_more_refusals().await;

    // The replacements are Ready, but no sidecar has their addresses, so the second must wait on.
    namespace.run("kubectl uncordon a2 b2");
    scenario.majorities.wait_until_all_are_up().await;
    second.wait_for_more_refusals().await;
    scenario.wait_for_traffic().await;

    system.run("kubectl scale deployment/ringway --replicas=2");
    second.wait_for_success().await;
    assert_recovers_and_rests(scenario).await;
}

async fn start_with_budget() -> Scenario {
    let scenario = Scenario::start().await;
    let namespace = &scenario.namespace;
    namespace.edit_spec(json!({"disruption": {}})).await;
    wait_until_budget_rests(namespace).await;
    scenario
}

async fn assert_recovers_and_rests(scenario: Scenario) {
    let namespace = scenario.namespace.clone();
    scenario.assert_recovers_unharmed().await;
    wait_until_budget_rests(&namespace).await;
}

async fn wait_until_budget_rests(namespace: &Namespace) {
    namespace
        .wait_for_status("any one member may go", |status| {
            condition(status, "DisruptionsLimited")["reason"] == "OneAtATime"
                && status["disruption"]["atOnce"] == 1
                && may_go(status).len() == MEMBERS
        })
        .await;
    // Node autoscalers go by this, and pass over a node whose budget allows nothing.
    namespace.run(
        "kubectl wait poddisruptionbudget/cache-ring \
         --for=jsonpath={.status.disruptionsAllowed}=1 --timeout=90s",
    );
}

/// Waits until one member is out and the rest of its zone has been let go, and returns that zone.
async fn wait_for_first_zone(scenario: &Scenario) -> String {
    eventually_some("the rest of a zone may go", async || {
        let status = scenario.namespace.status().await;
        let down = scenario.majorities.down();
        let zone = down.first()?.split('-').nth(1)?;
        // The drain may take them before this sees the status that offered them.
        let gone_or_going = &down | &may_go(&status);
        (gone_or_going == members_of(zone)).then(|| zone.to_owned())
    })
    .await
}

async fn wait_until_only_zone_is_down(scenario: &Scenario, zone: &str) {
    eventually(&format!("only zone {zone} is down"), async || {
        scenario.majorities.down() == members_of(zone)
    })
    .await;
}

async fn stop_operator(system: &Namespace) {
    system.run("kubectl scale deployment/ringway --replicas=0");
    eventually("no operator is left", async || {
        system.list("Pod").await.is_empty()
    })
    .await;
}

async fn assert_eviction_is_refused(namespace: &Namespace, pod: &str) {
    let pods = Api::<Pod>::default_namespaced(namespace.client.clone());
    match pods.evict(pod, &EvictParams::default()).await {
        Err(kube::Error::Api(refusal)) if refusal.message.contains("disruption budget") => {}
        outcome => panic!("no budget refused the eviction of {pod}: {outcome:?}"),
    }
}

fn members_of(zone: &str) -> Members {
    let name = |ordinal| format!("cache-{zone}-{ordinal}");
    (0..MEMBERS_PER_ZONE).map(name).collect()
}

fn may_go(status: &Value) -> Members {
    let names = status["disruption"]["mayGo"].as_array().into_iter();
    let name = |name: &Value| name.as_str().unwrap().to_owned();
    names.flatten().map(name).collect()
}

/// A `kubectl drain` in the background. It tries a refused eviction again every 5 s.
struct Drain {
    process: Process,
}

impl Drain {
    fn start(namespace: &Namespace, nodes: &str) -> Self {
        let mut kubectl = namespace.command_line(&format!("kubectl drain {nodes}"));
        Self {
            process: Process::start(&mut kubectl),
        }
    }

    async fn wait_for_success(mut self) {
        assert!(self.process.wait_for_exit().await.success());
    }

    /// Waits until each of a zone's members has been refused in a try that began after this call.
    async fn wait_for_more_refusals(&self) {
        let refusals = || {
            let log = self.process.log();
            log.matches(r#"error when evicting pods/"cache-"#).count()
        };
        // One round may be under way already.
        let goal = refusals() + 2 * MEMBERS_PER_ZONE;
        eventually("the drain is refused again", async || refusals() >= goal).await;
    }
}
