//! The API server fills in defaults and refuses bad values, and `plan` agrees with it.

use crate::support::cluster::Space;
use crate::support::process::{ringway, stderr};
use crate::support::{merged, ring};
use serde_json::json;

#[tokio::test]
async fn defaults_are_filled_in_and_null_means_unset() {
    let space = Space::new().await;
    let mut bare = ring(json!({"partitions": null}));
    bare["spec"]["maxOverload"] = json!(null);
    let wanted = json!({
        "selector": {"matchLabels": {"app": "cache"}}, "port": "http", "replicas": 3, "partitions": 4096, "maxOverload": null,
        "strategy": "Partition", "tokensPerWeight": 1000, "rings": 16, "weightLabel": "ringway.dev/weight",
        "topology": ["topology.kubernetes.io/zone", "kubernetes.io/hostname"],
        "rebalance": {"interval": "5m", "maxMovesPerPartition": 1, "maxMoves": "25%", "removeAfter": "5m", "maxDown": "25%", "paused": false},
        "routing": {
            "key": [{"header": "X-Ring-Key"}], "missingKey": "Reject", "read": "Primary", "write": "Primary",
            "failover": "Replicas", "timeout": "30s",
        },
    });
    assert_eq!(space.apply(bare.clone()).await["spec"], wanted);
    for field in ["maxPartitions", "handoff"] {
        bare["spec"][field] = json!(null);
    }
    bare["spec"]["rebalance"] = json!({"maxMovesPerMember": null});
    assert_eq!(
        space.apply(bare).await["spec"]["rebalance"]["maxMoves"],
        "25%"
    );
    assert!(
        space
            .run("kubectl get rings")
            .starts_with("NAME    READY   MEMBERS   UP    MOVES-LEFT   BALANCED   AGE")
    );
    assert!(
        space
            .run("kubectl explain ring.spec.rebalance.removeAfter")
            .contains("keeps its replicas")
    );
}

#[tokio::test]
async fn bad_values_are_refused_by_the_api_server_and_by_plan() {
    let space = Space::new().await;
    let expression = |requirement| json!({"selector": {"matchExpressions": [requirement]}});
    for (spec, says) in [
        (
            json!({"selector": {"matchLabels": null}}),
            "write matchLabels",
        ),
        (
            json!({"selector": {"matchLabels": {"app": "a b"}}}),
            "matchLabels",
        ),
        (
            json!({"selector": {"matchLabels": {"a,b": "c"}}}),
            "matchLabels",
        ),
        (
            expression(json!({"key": "a", "operator": "In"})),
            "give values",
        ),
        (
            expression(json!({"key": "a", "operator": "Like"})),
            "operator",
        ),
        (json!({"port": null}), "port"),
        (json!({"port": 3_000_000_000_u32}), "write a port number"),
        (json!({"port": "8080"}), "without quotes"),
        (json!({"replicas": 17}), "spec.replicas"),
        (json!({"partitions": 0}), "spec.partitions"),
        (json!({"maxPartitions": 16}), "at least partitions"),
        (json!({"strategy": "Maglev"}), "HashRing"),
        (
            json!({"strategy": "HashRing", "maxOverload": "5%"}),
            "need strategy: Partition",
        ),
        (json!({"maxOverload": "ten"}), "such as 10%"),
        (json!({"weightLabel": "a b"}), "weightLabel"),
        (json!({"topology": ["a", "a"]}), "each label once"),
        (json!({"rebalance": {"interval": "-5m"}}), "such as 500ms"),
        (json!({"rebalance": {"removeAfter": "1d"}}), "such as 500ms"),
        (json!({"rebalance": {"maxMoves": "101%"}}), "such as 25%"),
        (json!({"rebalance": {"maxMoves": 0}}), "paused: true"),
        (
            json!({"rebalance": {"maxMovesPerMember": "0%"}}),
            "paused: true",
        ),
        (json!({"routing": {"timeout": "0s"}}), "above 0s"),
        (json!({"routing": {"key": []}}), "routing.key"),
        (
            json!({"routing": {"key": [{"header": "a", "query": "b"}]}}),
            "routing.key[0]",
        ),
        (
            json!({"routing": {"key": [{"header": "X Key"}]}}),
            "no space",
        ),
        (
            json!({"routing": {"key": [{"pathSegment": 0}]}}),
            "pathSegment",
        ),
        (json!({"handoff": {}}), "after or path"),
        (
            json!({"handoff": {"path": "//other/x"}}),
            "such as /handoff",
        ),
        (
            json!({"handoff": {"after": "1m"}, "maxPartitions": 4096}),
            "with handoff",
        ),
    ] {
        let refusal = space.try_apply(ring(spec.clone())).await.unwrap_err();
        assert!(refusal.contains(says), "{spec}: {refusal}");
        let refusal = stderr(
            ringway().args(["plan", "-f", "-"]),
            ring(spec.clone()).to_string().as_bytes(),
        );
        assert!(
            refusal.contains(says) && refusal.lines().count() == 1,
            "{spec}: {refusal}"
        );
    }
    let long = merged(
        ring(json!({})),
        json!({"metadata": {"name": "x".repeat(64)}}),
    );
    assert!(
        space
            .try_apply(long)
            .await
            .unwrap_err()
            .contains("at most 63")
    );

    space.apply(ring(json!({}))).await;
    let refusal = space
        .try_apply(ring(json!({"partitions": 300})))
        .await
        .unwrap_err();
    assert!(
        refusal.contains("such as 512") && refusal.contains("such as 128"),
        "{refusal}"
    );
    space
        .apply(ring(json!({"partitions": 768, "handoff": null})))
        .await;
    space
        .apply(ring(json!({"partitions": 768, "handoff": {"after": "1m"}})))
        .await;
    let refusal = space
        .try_apply(ring(
            json!({"partitions": 1536, "handoff": {"after": "1m"}}),
        ))
        .await
        .unwrap_err();
    assert!(refusal.contains("with handoff"), "{refusal}");
}
