//! The API server fills in defaults and refuses bad values, and `plan` agrees with it.

use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::{merged, ring};
use crate::support::process::{ringway, stderr};
use serde_json::{Value, json};

fn default_spec() -> Value {
    json!({
        "selector": {"matchLabels": {"app": "cache"}},
        "port": "http",
        "replicas": 3,
        "partitions": 4096,
        "maxOverload": null,
        "strategy": "Partition",
        "tokensPerWeight": 1000,
        "rings": 16,
        "weightLabel": "ringway.dev/weight",
        "topology": ["topology.kubernetes.io/zone", "kubernetes.io/hostname"],
        "rebalance": {
            "interval": "5m",
            "maxMovesPerPartition": 1,
            "maxMoves": "25%",
            "countRepairs": true,
            "removeAfter": "5m",
            "maxDown": "25%",
            "paused": false,
        },
        "routing": {
            "key": [{"header": "X-Ring-Key"}],
            "missingKey": "Reject",
            "read": "Primary",
            "readPaths": [],
            "write": "Primary",
            "failover": "Replicas",
            "timeout": "30s",
        },
    })
}

#[tokio::test]
async fn defaults_are_filled_in_and_null_means_unset() {
    let namespace = Namespace::new().await;
    let mut bare = ring(json!({"partitions": null}));
    bare["spec"]["maxOverload"] = Value::Null;
    assert_eq!(namespace.apply(bare.clone()).await["spec"], default_spec());

    bare["spec"]["maxPartitions"] = Value::Null;
    bare["spec"]["handoff"] = Value::Null;
    bare["spec"]["rebalance"] = json!({"maxMovesPerMember": null});
    let stored = namespace.apply(bare).await;
    assert_eq!(stored["spec"]["rebalance"]["maxMoves"], "25%");

    let listing = namespace.run("kubectl get rings");
    let heading = "NAME    READY   MEMBERS   UP    MOVES-LEFT   BALANCED   BUSIEST   AGE";
    assert!(listing.starts_with(heading), "{listing}");
    let explanation = namespace.run("kubectl explain ring.spec.rebalance.removeAfter");
    assert!(explanation.contains("keeps its replicas"));
}

#[tokio::test]
async fn load_has_a_default_tolerance_and_takes_the_ends_of_its_ranges() {
    let namespace = Namespace::new().await;
    let stored = namespace.apply(ring(json!({"load": {}}))).await;
    assert_eq!(stored["spec"]["load"], json!({"tolerance": "5%"}));

    for spec in [
        json!({"load": {"tolerance": "1%", "maxReplicas": 3}}),
        json!({"load": {"tolerance": "100%", "maxReplicas": 16}}),
        json!({"load": {"tolerance": "2.5%"}, "routing": {"read": "Quorum"}}),
    ] {
        namespace.apply(ring(spec)).await;
    }
    let mut store = ring(json!({"load": {}, "handoff": {"after": "1m"}}));
    store["spec"]["load"]["maxReplicas"] = Value::Null;
    namespace.apply(store).await;
}

#[tokio::test]
async fn key_sources_with_no_settings_are_kept_also_in_a_join() {
    let namespace = Namespace::new().await;
    let key = |address| json!([{"host": {}}, {"join": [{"host": {}}, {"clientAddress": address}]}]);
    let stored = namespace
        .apply(ring(json!({"routing": {"key": key(json!({}))}})))
        .await;
    assert_eq!(
        stored["spec"]["routing"]["key"],
        key(json!({"trustedHops": 0}))
    );
}

#[tokio::test]
async fn exclusive_has_a_default_lease_and_fixes_partitions() {
    let namespace = Namespace::new().await;
    let stored = namespace.apply(ring(json!({"exclusive": {}}))).await;
    assert_eq!(stored["spec"]["exclusive"], json!({"lease": "15s"}));

    let doubled = ring(json!({"exclusive": {}, "partitions": 512}));
    let refusal = namespace.try_apply(doubled).await.unwrap_err();
    assert!(refusal.contains("partitions cannot change"), "{refusal}");
}

/// Specs that must be refused, each with a part of the refusal.
fn bad_specs() -> Vec<(Value, &'static str)> {
    let labels = |labels| json!({"selector": {"matchLabels": labels}});
    let operator =
        |name| json!({"selector": {"matchExpressions": [{"key": "a", "operator": name}]}});
    let rebalance = |fields| json!({"rebalance": fields});
    let key = |sources| json!({"routing": {"key": sources}});
    let exclusive = |fields| merged(json!({"exclusive": {}}), fields);
    vec![
        (labels(Value::Null), "write matchLabels"),
        (labels(json!({"app": "a b"})), "matchLabels"),
        (labels(json!({"a,b": "c"})), "matchLabels"),
        (operator("In"), "give values"),
        (operator("Like"), "operator"),
        (
            json!({"selector": {"matchExpressions": [{"key": "a..b/c", "operator": "Exists"}]}}),
            "not a label's name",
        ),
        (json!({"port": null}), "port"),
        (json!({"port": 3_000_000_000_u32}), "write a port number"),
        (json!({"port": "8080"}), "without quotes"),
        (json!({"exclusive": {"lease": "61s"}}), "from 1s to 1m"),
        (json!({"exclusive": {"lease": "999ms"}}), "from 1s to 1m"),
        (
            exclusive(json!({"routing": {"read": "Nearest"}})),
            "exclusive needs",
        ),
        (
            exclusive(json!({"routing": {"write": "All"}})),
            "exclusive needs",
        ),
        (
            exclusive(json!({"handoff": {"after": "1m"}})),
            "cannot be set with handoff",
        ),
        (
            exclusive(json!({"load": {"maxReplicas": 4}})),
            "cannot be set with exclusive",
        ),
        (
            exclusive(json!({"maxPartitions": 512})),
            "with exclusive, partitions",
        ),
        (exclusive(json!({"partitions": 65536})), "at most 32768"),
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
        (rebalance(json!({"interval": "-5m"})), "such as 500ms"),
        (rebalance(json!({"removeAfter": "1d"})), "such as 500ms"),
        (rebalance(json!({"maxMoves": "101%"})), "such as 25%"),
        (rebalance(json!({"maxMoves": 0})), "paused: true"),
        (
            rebalance(json!({"maxMovesPerMember": "0%"})),
            "paused: true",
        ),
        (json!({"routing": {"timeout": "0s"}}), "above 0s"),
        (json!({"routing": {"hedgeAfter": "0s"}}), "above 0s"),
        (json!({"routing": {"drainTime": "soon"}}), "such as 500ms"),
        (
            json!({"routing": {"readPaths": ["kv.Store/Get"]}}),
            "start of a path",
        ),
        (
            json!({"routing": {"readPaths": ["/query/*"]}}),
            "start of a path",
        ),
        (
            json!({"routing": {"readPaths": ["/a b"]}}),
            "start of a path",
        ),
        (key(json!([])), "routing.key"),
        (
            key(json!([{"header": "a", "query": "b"}])),
            "routing.key[0]",
        ),
        (key(json!([{"header": "X Key"}])), "no space"),
        (key(json!([{"pathSegment": 0}])), "pathSegment"),
        (key(json!([{"jsonField": "a..b"}])), "only names with dots"),
        (key(json!([{"jsonField": "$.a"}])), "only names with dots"),
        (
            key(json!([{"jsonField": "a[0].b"}])),
            "only names with dots",
        ),
        (
            key(json!([{"clientAddress": {"trustedHops": 17}}])),
            "trustedHops",
        ),
        (json!({"routing": {"missingKey": "Cookie"}}), "first cookie"),
        (
            json!({"callers": {"namespaces": ["Shop"]}}),
            "callers.namespaces[0]",
        ),
        (json!({"handoff": {}}), "after or path"),
        (
            json!({"handoff": {"after": "1m", "catchUp": true}, "routing": {"write": "All"}}),
            "catchUp needs path",
        ),
        (
            json!({"handoff": {"path": "/handoff", "catchUp": true}}),
            "Quorum or All",
        ),
        (
            json!({"handoff": {"path": "//other/x"}}),
            "such as /handoff",
        ),
        (
            json!({"handoff": {"after": "1m"}, "maxPartitions": 4096}),
            "with handoff",
        ),
        (
            json!({"load": {}, "strategy": "HashRing"}),
            "load needs strategy",
        ),
        (json!({"load": {"tolerance": "0.999%"}}), "from 1% to 100%"),
        (
            json!({"load": {"tolerance": "100.001%"}}),
            "from 1% to 100%",
        ),
        (json!({"load": {"maxReplicas": 2}}), "at least replicas"),
        (json!({"load": {"maxReplicas": 17}}), "load.maxReplicas"),
        (
            json!({"load": {"maxReplicas": 4}, "handoff": {"after": "1m"}}),
            "cannot be set with handoff",
        ),
        (
            json!({"load": {"maxReplicas": 4}, "routing": {"read": "Quorum"}}),
            "cannot be set with routing.read",
        ),
    ]
}

#[tokio::test]
async fn bad_values_are_refused_by_the_api_server_and_by_plan() {
    let namespace = Namespace::new().await;
    for (spec, expected) in bad_specs() {
        let manifest = ring(spec.clone());
        let refusal = namespace.try_apply(manifest.clone()).await.unwrap_err();
        assert!(refusal.contains(expected), "{spec}: {refusal}");

        let refusal = stderr(
            ringway().args(["plan", "-f", "-"]),
            manifest.to_string().as_bytes(),
        );
        assert!(refusal.contains(expected), "{spec}: {refusal}");
        assert_eq!(refusal.lines().count(), 1, "{spec}: {refusal}");
    }

    let long_name = merged(
        ring(json!({})),
        json!({"metadata": {"name": "x".repeat(64)}}),
    );
    let refusal = namespace.try_apply(long_name).await.unwrap_err();
    assert!(refusal.contains("at most 63"), "{refusal}");
}

#[tokio::test]
async fn partitions_change_only_by_a_whole_factor_and_not_under_handoff() {
    let namespace = Namespace::new().await;
    let apply = async |spec| namespace.try_apply(ring(spec)).await;
    apply(json!({"partitions": 256})).await.unwrap();
    let refusal = apply(json!({"partitions": 300})).await.unwrap_err();
    assert!(refusal.contains("such as 512"), "{refusal}");
    assert!(refusal.contains("such as 128"), "{refusal}");

    apply(json!({"partitions": 768, "handoff": null}))
        .await
        .unwrap();
    apply(json!({"partitions": 768, "handoff": {"after": "1m"}}))
        .await
        .unwrap();
    let resized = json!({"partitions": 1536, "handoff": {"after": "1m"}});
    let refusal = apply(resized).await.unwrap_err();
    assert!(refusal.contains("with handoff"), "{refusal}");
}
