//! `spec.disruption`, against the real eviction API and the real disruption controller.

use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::ZONES;
use crate::support::wait::eventually;
use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use kube::api::EvictParams;
use serde_json::json;

/// Whether the eviction was admitted. Only a budget's 429 counts as a refusal.
async fn evict(namespace: &Namespace, pod: &str) -> bool {
    let api = Api::<Pod>::default_namespaced(namespace.client.clone());
    match api.evict(pod, &EvictParams::default()).await {
        Ok(_) => true,
        Err(kube::Error::Api(status)) if status.code == 429 => false,
        Err(error) => panic!("{error}"),
    }
}

/// Asks until it is admitted, as `kubectl drain` does.
async fn drain(namespace: &Namespace, pod: &str) {
    eventually(&format!("{pod} is evicted"), async || {
        evict(namespace, pod).await
    })
    .await;
}

/// Waits until the status lists these, and the budget's own status has caught up.
async fn wait_until_may_go(namespace: &Namespace, pods: &[&str]) {
    namespace
        .wait_for_status(&format!("{pods:?} may go"), |status| {
            status["disruption"]["mayGo"] == json!(pods)
        })
        .await;
    eventually("the budget has caught up", async || {
        let budget = namespace.get("PodDisruptionBudget", "cache-ring").await;
        budget["status"]["observedGeneration"] == budget["metadata"]["generation"]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_eviction_opens_its_zone_and_closes_the_others_until_it_is_back() {
    let (namespace, kubelet, _operator) = three_zones(3, json!({"disruption": {}})).await;
    namespace
        .wait_for_condition("DisruptionsLimited", "OneAtATime")
        .await;
    kubelet.allow_starts(0);

    drain(&namespace, "b-0").await;
    assert!(!evict(&namespace, "a-0").await);
    wait_until_may_go(&namespace, &["b-1", "b-2"]).await;
    let status = namespace.status().await;
    let awaited = status["disruption"]["othersWaitFor"].as_str().unwrap();
    assert!(awaited.starts_with("b-0 to be up again"), "{awaited}");

    assert!(evict(&namespace, "b-1").await);
    assert!(evict(&namespace, "b-2").await);
    assert!(!evict(&namespace, "a-0").await);

    kubelet.allow_starts(3);
    drain(&namespace, "a-0").await;
    wait_until_may_go(&namespace, &["a-1", "a-2"]).await;
    assert!(!evict(&namespace, "b-0").await);
}

#[tokio::test(flavor = "multi_thread")]
async fn of_three_zones_that_are_drained_at_once_only_one_loses_pods() {
    let (namespace, kubelet, _operator) = three_zones(2, json!({"disruption": {}})).await;
    kubelet.allow_starts(0);
    let mut left: Vec<String> = kubelet.running_pods().into_iter().collect();

    eventually("a whole zone has gone", async || {
        let admitted = join_all(left.iter().map(|pod| evict(&namespace, pod))).await;
        let mut admitted = admitted.into_iter();
        left.retain(|_| !admitted.next().unwrap());
        left.len() <= 4
    })
    .await;

    let pods_left_in = |zone: &str| left.iter().filter(|pod| pod.starts_with(zone)).count();
    let mut counts = ZONES.map(pods_left_in);
    counts.sort_unstable();
    assert_eq!(counts, [0, 2, 2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hand_off_begins_only_once_its_source_cannot_be_evicted() {
    let spec =
        json!({"disruption": {}, "handoff": {"after": "1h"}, "routing": {"write": "Quorum"}});
    let (namespace, _kubelet, _operator) = three_zones(1, spec).await;
    namespace
        .wait_for_condition("DisruptionsLimited", "OneAtATime")
        .await;

    namespace.scale("a", 2).await;
    eventually("hand-offs are open", async || {
        namespace.table().await.header["handoffs"]["open"] != json!([])
    })
    .await;

    // A 429 could also come from a status that lags, so look at the budget too.
    let budget = namespace.get("PodDisruptionBudget", "cache-ring").await;
    assert!(
        budget["spec"]["minAvailable"].as_u64() > Some(4),
        "{budget}"
    );
    assert!(!evict(&namespace, "a-0").await);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_open_zone_is_closed_when_the_operator_cannot_follow_the_members() {
    let (namespace, kubelet, _operator) = three_zones(2, json!({"disruption": {}})).await;
    kubelet.allow_starts(0);
    drain(&namespace, "b-0").await;
    wait_until_may_go(&namespace, &["b-1"]).await;

    // The endpoints can no longer be written, so no pass gets as far as the table.
    namespace
        .patch("ConfigMap", "cache-endpoints", json!({"immutable": true}))
        .await;
    kubelet.set_ready("a-0", false).await;

    wait_until_may_go(&namespace, &[]).await;
    assert!(!evict(&namespace, "b-1").await);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_budget_keeps_away_from_the_users_own_and_goes_with_the_field() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({"disruption": {}})).await;
    let has_own_budget = async || {
        namespace
            .get("PodDisruptionBudget", "cache-ring")
            .await
            .is_object()
    };
    eventually("the budget is made", has_own_budget).await;

    namespace.run("kubectl create pdb mine --selector app=cache --max-unavailable 1");
    let message = namespace
        .wait_for_condition("DisruptionsLimited", "OtherBudget")
        .await;
    assert!(message.contains("PodDisruptionBudget mine"), "{message}");
    eventually("ours is deleted", async || !has_own_budget().await).await;

    namespace.delete("PodDisruptionBudget", "mine").await;
    namespace
        .wait_for_condition("DisruptionsLimited", "OneAtATime")
        .await;

    namespace.edit_spec(json!({"disruption": null})).await;
    namespace
        .wait_for_status("the condition is gone", |status| {
            status.is_object() && condition(status, "DisruptionsLimited").is_null()
        })
        .await;
    assert!(!has_own_budget().await);
}
