//! The example store under writes, while its pods are scaled, replaced and emptied. No pod is
//! drained first: only the injected `preStop` hook lets a leaving one hand its partitions over.

mod example;

use crate::propagation::wait_until_replacement_is_published;
use crate::support::store_writers::HeldBy;
use example::{Example, Manifest};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn scaling_loses_nothing_with_one_replica() {
    let example = scale_from_four_to_two_to_five(Manifest::one_replica(4)).await;
    example.assert_nothing_was_lost(HeldBy::Primary).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn scaling_loses_nothing_with_three_replicas() {
    let example = scale_from_four_to_two_to_five(Manifest::three_replicas(4)).await;
    example.assert_nothing_was_lost(HeldBy::Majority).await;
}

async fn scale_from_four_to_two_to_five(manifest: Manifest) -> Example {
    let example = Example::start(manifest).await;
    for pods in [2, 5] {
        let scale = format!("kubectl scale statefulset/store --replicas={pods}");
        example.namespace.run(&scale);
        example.wait_until_settled(pods).await;
        example.assert_reads_see_every_write().await;
    }
    example
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployments_rollout_loses_nothing_with_one_replica() {
    let example = roll_out(Manifest::one_replica(3)).await;
    example.assert_nothing_was_lost(HeldBy::Primary).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployments_rollout_loses_nothing_with_three_replicas() {
    let example = roll_out(Manifest::three_replicas(3)).await;
    example.assert_nothing_was_lost(HeldBy::Majority).await;
}

async fn roll_out(manifest: Manifest) -> Example {
    let example = Example::start(manifest.into_deployment()).await;
    let namespace = &example.namespace;
    let old_pods = example.pods().await;

    namespace.run("kubectl rollout restart deployment/store");
    namespace.run("kubectl rollout status deployment/store --timeout=120s");
    example.wait_until_settled(old_pods.len()).await;
    assert!(example.pods().await.is_disjoint(&old_pods));
    example.assert_reads_see_every_write().await;
    example
}

#[tokio::test(flavor = "multi_thread")]
async fn members_that_return_empty_are_refilled() {
    let example = Example::start(Manifest::three_replicas(3)).await;

    // In the end no volume is left that took the first writes.
    for pod in example.pods().await {
        let delete = format!("kubectl delete pod {pod} --timeout=120s");
        example.namespace.run(&delete);
        wait_until_replacement_is_published(&example.namespace, &pod).await;
        example.wait_until_settled(3).await;
    }
    example.assert_reads_see_every_write().await;
    example.assert_nothing_was_lost(HeldBy::Majority).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grace_period_that_is_too_short_is_reported() {
    let example = Example::start(Manifest::one_replica(3).with_grace_seconds(5)).await;
    let namespace = &example.namespace;

    // The store does not serve this path, so no copy can finish in time.
    let blocked = json!({"handoff": {"path": "/not-found"}});
    namespace.edit_spec(blocked).await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;
    namespace.run("kubectl scale statefulset/store --replicas=2");

    namespace
        .wait_for_event("GracePeriodTooShort", "store-2")
        .await;
    namespace
        .wait_for_condition("HandoffsSound", "DataMayBeMissing")
        .await;
}
