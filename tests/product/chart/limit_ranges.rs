//! The injected sidecar in a namespace that has LimitRanges.

use super::admission::{Admitted, dry_run, labelled_pod, namespace_with_chart};
use crate::support::cluster::namespace::Namespace;
use crate::support::wait::eventually;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn the_sidecar_is_moved_into_bounds_unless_an_annotation_gave_the_amount() {
    let namespace = namespace_with_chart().await;
    let no_cpu_limit = json!({"ringway.dev/cpu-limit": "none"});

    // Each has the bounds, the annotations, and then the sidecar's requests and limits.
    let cases = [
        (
            json!({"max": {"cpu": "300m", "memory": "100Mi"}}),
            json!({}),
            "50m 32Mi, 300m 104857600",
        ),
        (
            json!({"min": {"cpu": "100m", "memory": "50M"}}),
            json!({}),
            "100m 50M, 500m 128Mi",
        ),
        (
            json!({"maxLimitRequestRatio": {"cpu": "3", "memory": "1"}}),
            json!({}),
            "167m 134217728, 500m 128Mi",
        ),
        (
            json!({"maxLimitRequestRatio": {"cpu": "2"}}),
            json!({"ringway.dev/cpu-request": "100m"}),
            "100m 32Mi, 200m 128Mi",
        ),
        (
            json!({"maxLimitRequestRatio": {"cpu": "2"}}),
            no_cpu_limit.clone(),
            "250m 32Mi, 500m 128Mi",
        ),
        (
            json!({"default": {"cpu": "20m"}}),
            no_cpu_limit.clone(),
            "20m 32Mi, 20m 128Mi",
        ),
        (
            json!({"default": {"cpu": "2"}, "maxLimitRequestRatio": {"cpu": "4"},
                "defaultRequest": {"cpu": "1"}}),
            no_cpu_limit,
            "500m 32Mi, 2 128Mi",
        ),
        (
            json!({"min": {"cpu": "10m"}, "max": {"cpu": "1", "memory": "1Gi"}}),
            json!({}),
            "50m 32Mi, 500m 128Mi",
        ),
    ];
    for (bounds, annotations, expected) in cases {
        set_bounds(&namespace, "first", bounds).await;
        wait_for_amounts(&namespace, &annotations, expected).await;
    }

    let ratio = json!({"maxLimitRequestRatio": {"cpu": "2"}});
    set_bounds(&namespace, "second", ratio).await;
    set_bounds(&namespace, "first", json!({"max": {"cpu": "400m"}})).await;
    eventually("both LimitRanges are met", async || {
        let admitted = admit(&namespace, &json!({}));
        // The request depends on which of them is met first.
        let fitting = ["200m 32Mi, 400m 128Mi", "250m 32Mi, 400m 128Mi"];
        admitted.is_ok_and(|admitted| fitting.contains(&amounts(&admitted).as_str()))
    })
    .await;

    let refusal = admit(&namespace, &json!({"ringway.dev/cpu-limit": "2"})).err();
    assert!(refusal.unwrap().contains("maximum cpu usage per Container"));
}

async fn set_bounds(namespace: &Namespace, name: &str, mut bounds: Value) {
    bounds["type"] = "Container".into();
    let spec = json!({"limits": [bounds]});
    let range = json!({"kind": "LimitRange", "metadata": {"name": name}, "spec": spec});
    namespace.apply(range).await;
}

/// The API server takes a moment to see a LimitRange.
async fn wait_for_amounts(namespace: &Namespace, annotations: &Value, expected: &str) {
    eventually(&format!("the sidecar has {expected}"), async || {
        admit(namespace, annotations).is_ok_and(|admitted| amounts(&admitted) == expected)
    })
    .await;
}

/// The application fits each of the LimitRanges, and is not Guaranteed.
fn admit(namespace: &Namespace, annotations: &Value) -> Result<Admitted, String> {
    let resources = json!({
        "requests": {"cpu": "200m", "memory": "100M"},
        "limits": {"cpu": "300m", "memory": "100M"},
    });
    let spec = json!({"containers": [{"name": "app", "image": "x", "resources": resources}]});
    let patch = json!({"metadata": {"annotations": annotations}, "spec": spec});
    dry_run(namespace, &labelled_pod(patch))
}

fn amounts(admitted: &Admitted) -> String {
    let part = |name: &str| {
        let amounts = &admitted.sidecar()["resources"][name];
        format!("{} {}", amounts["cpu"], amounts["memory"]).replace('"', "")
    };
    format!("{}, {}", part("requests"), part("limits"))
}
