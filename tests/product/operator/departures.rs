//! Pods that go away for good, or all at once, whoever owns them.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{ZONES, deployment, merged, pod, ring, stateful_set};
use crate::support::net::load::Load;
use crate::support::wait::eventually;
use serde_json::{Value, json};

async fn start(workload: Value, spec: Value, pods: usize) -> (Namespace, FakeKubelet, Operator) {
    let namespace = Namespace::new().await;
    let kubelet = FakeKubelet::start(&namespace);
    let operator = Operator::start(&namespace);
    namespace.apply(workload).await;
    namespace.apply(ring(spec)).await;
    namespace.wait_until_balanced(pods).await;
    (namespace, kubelet, operator)
}

async fn scale_deployment(namespace: &Namespace, replicas: usize) {
    let patch = json!({"spec": {"replicas": replicas}});
    namespace.patch("Deployment", "a", patch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn pods_that_the_kubelet_evicted_are_repaired_at_once() {
    let spec = json!({"rebalance": {"interval": "1s", "removeAfter": "1h"}});
    let (namespace, kubelet, _operator) = start(deployment("a", 6), spec, 6).await;
    let evicted: Vec<String> = kubelet.running_pods().into_iter().take(3).collect();

    for name in &evicted {
        let failed = json!({"status": {"phase": "Failed", "reason": "Evicted"}});
        namespace.patch_pod_status(name, failed).await.unwrap();
    }

    eventually("the evicted pods hold nothing", async || {
        let table = namespace.table().await;
        evicted.iter().all(|name| table.replicas_of(name) == 0)
    })
    .await;
    namespace.wait_until_balanced(6).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deleted_stateful_set_and_deleted_bare_pods_freeze_nothing_for_good() {
    let spec = json!({"rebalance": {"removeAfter": "2s"}});
    let (namespace, _kubelet, _operator) = three_zones(2, spec).await;
    for name in ["bare-one", "bare-two"] {
        namespace.apply(pod(name, "d")).await;
    }
    namespace.wait_until_balanced(8).await;

    namespace.delete("StatefulSet", "c").await;
    for name in ["bare-one", "bare-two"] {
        namespace.delete("Pod", name).await;
    }

    namespace.wait_until_balanced(4).await;
    namespace.wait_for_field("missingReplicas", 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployment_that_returns_from_zero_has_no_limits_until_its_pods_have_joined() {
    let spec = json!({"rebalance": {"interval": "1h", "maxMoves": 1}});
    let (namespace, kubelet, operator) = start(deployment("a", 4), spec, 4).await;
    scale_deployment(&namespace, 0).await;
    namespace.wait_for_field("members", 0).await;

    kubelet.allow_starts(0);
    scale_deployment(&namespace, 4).await;
    for pods in 1..=4 {
        kubelet.allow_starts(1);
        namespace.wait_until_balanced(pods).await;
    }

    operator.force_reconcile().await;
    kubelet.allow_starts(1);
    scale_deployment(&namespace, 5).await;
    // The fifth is due 153 or 154 replicas, and gets one.
    namespace
        .wait_for_status("the limits hold again", |status| {
            status["members"] == 5 && status["movesLeft"].as_u64() >= Some(152)
        })
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn stateful_sets_that_return_from_zero_in_another_order_get_their_table_back() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let rows = namespace.table().await.rows;
    for set in ZONES {
        namespace.scale(set, 0).await;
    }
    namespace.wait_for_field("members", 0).await;

    for (set, pods_up) in [("c", 2), ("a", 4), ("b", 6)] {
        namespace.scale(set, 2).await;
        namespace.wait_for_field("membersUp", pods_up).await;
    }

    namespace.wait_until_balanced(6).await;
    assert_eq!(namespace.table().await.rows, rows);
}

/// A finalizer keeps a deleted pod Ready and serving, as a `preStop` hook would.
fn with_slow_shutdown(workload: Value) -> Value {
    let template = json!({"metadata": {"finalizers": ["ringway.dev/test"]}});
    merged(workload, json!({"spec": {"template": template}}))
}

#[tokio::test(flavor = "multi_thread")]
async fn with_one_replica_a_deployment_rolls_and_no_request_fails() {
    let strategy = json!({"spec": {"strategy": {"rollingUpdate": {"maxUnavailable": 0}}}});
    let workload = with_slow_shutdown(merged(deployment("a", 4), strategy));
    // A longer plan widens the gap between the two writes.
    let spec = json!({"replicas": 1, "partitions": 65536});
    let (namespace, kubelet, _operator) = start(workload, spec, 4).await;
    let old_pods = kubelet.running_pods();
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    namespace.run("kubectl rollout restart deployment");
    sidecar
        .wait_for_status("no old pod is a member", |status| {
            let mut members = status["members"].as_array().unwrap().iter();
            members.all(|member| !old_pods.contains(member["name"].as_str().unwrap()))
        })
        .await;

    load.assert_none_failed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_one_replica_a_terminating_pod_is_used_for_as_long_as_it_is_ready() {
    let workload = with_slow_shutdown(stateful_set("a", 2));
    let (namespace, kubelet, _operator) = start(workload, json!({"replicas": 1}), 2).await;
    let sidecar = namespace.sidecar().await;
    let load = Load::gets(sidecar.address).await;

    namespace.delete("Pod", "a-0").await;
    namespace.wait_for_field("membersUp", 1).await;
    load.wait_for_more(50).await;
    load.assert_none_failed().await;

    kubelet.set_ready("a-0", false).await;
    sidecar
        .wait_for_status("a-0 is down", |status| status["members"][0]["up"] == false)
        .await;
}
