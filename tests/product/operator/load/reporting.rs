//! What the status, the endpoints and the metrics say of the load.

use super::scenario::{MEMBERS, NO_REQUESTS, PARTITIONS, RATE, Scenario};
use crate::support::net::admin_port::Reply;
use serde_json::{Value, json};
use std::fs;

const HOT_PARTITION: usize = 17;

/// One partition gets as many requests as all the ordinary ones, which is three members' shares.
fn with_hot_partition(mut rates: [f64; PARTITIONS]) -> [f64; PARTITIONS] {
    rates[HOT_PARTITION] = RATE * PARTITIONS as f64;
    rates
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_that_are_too_hot_are_named_wherever_people_look() {
    let scenario = Scenario::start(json!({"load": {"maxReplicas": 4}})).await;
    let namespace = &scenario.namespace;
    let writes = with_hot_partition(NO_REQUESTS);
    let counts = Reply::rates(&scenario.ring_id, &[RATE; PARTITIONS], &writes);
    let _sidecar = scenario.add_sidecar("caller", counts).await;

    let message = namespace.wait_for_condition("LoadLevel", "HotWrites").await;
    assert!(
        message.contains("partition 17 alone are 3.00 times"),
        "{message}"
    );
    namespace
        .wait_for_event("HotWrites", "split its hot key")
        .await;

    let path = r#"{.status.conditions[?(@.type=="LoadLevel")].message}"#;
    let printed = namespace.run(&format!("kubectl get ring cache -o jsonpath={path}"));
    assert_eq!(printed, message);

    let owner = namespace.table().await.rows[HOT_PARTITION][0].clone();
    let load = namespace.status().await["load"].take();
    assert_eq!(load["busiestMember"], owner);
    assert_eq!(load["hotPartitions"], json!([HOT_PARTITION]));
    assert_eq!(load["widenedPartitions"], 0);
    assert!(load["busiest"].as_f64().unwrap() >= 3.0, "{load}");
    assert!(scenario.operator.ring_metric("load_busiest_ratio").await >= 3.0);

    let listing = namespace.run("kubectl get ring cache --no-headers");
    let column = listing.split_whitespace().nth(6).unwrap();
    assert!(column.parse::<f64>().unwrap() >= 3.0, "{listing}");

    let measured = namespace.endpoints().await["load"].take();
    assert_eq!(measured["hot"][0]["partition"], HOT_PARTITION);
    assert_eq!(measured["members"].as_object().unwrap().len(), MEMBERS);
}

#[tokio::test(flavor = "multi_thread")]
async fn hot_reads_are_named_until_their_partition_may_be_widened() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let counts = scenario.reads(&with_hot_partition([RATE; PARTITIONS]));
    let _sidecar = scenario.add_sidecar("caller", counts).await;
    let message = namespace.wait_for_condition("LoadLevel", "HotReads").await;
    assert!(message.contains("set load.maxReplicas"), "{message}");

    namespace
        .edit_spec(json!({"load": {"maxReplicas": 6}}))
        .await;
    scenario.wait_until_level().await;
    let status = namespace.status().await;
    assert_eq!(status["load"]["widenedPartitions"], 1);
    assert_eq!(status["missingReplicas"], 0);
    assert_eq!(
        scenario
            .operator
            .ring_metric("load_widened_partitions")
            .await,
        1.0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn steady_traffic_writes_nothing_and_its_figures_go_when_it_stops() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let sidecar = scenario.add_sidecar("caller", scenario.even_reads()).await;
    scenario.wait_until_level().await;
    namespace
        .wait_for_condition("SidecarsCurrent", "AllFieldsKnown")
        .await;

    let versions = async || {
        let mut versions = Vec::new();
        for (kind, name) in [
            ("Ring", "cache"),
            ("ConfigMap", "cache-ring"),
            ("ConfigMap", "cache-endpoints"),
        ] {
            versions.push(namespace.get(kind, name).await["metadata"]["resourceVersion"].take());
        }
        versions
    };
    let before = versions().await;
    // One member's figure drifts by about two points.
    let rate = |row: &Vec<String>| if row[0] == "a-0" { 1.025 * RATE } else { RATE };
    let rows = namespace.table().await.rows;
    sidecar.set(scenario.reads(&rows.iter().map(rate).collect::<Vec<_>>()));
    sidecar.wait_for_more_calls(6).await;
    assert_eq!(versions().await, before);

    sidecar.set(scenario.reads(&NO_REQUESTS));
    namespace
        .wait_for_condition("LoadLevel", "TooLittleTraffic")
        .await;
    assert_eq!(
        namespace.status().await["load"],
        json!({"widenedPartitions": 0})
    );
    assert_eq!(namespace.endpoints().await["load"], Value::Null);
    assert!(
        !scenario
            .operator
            .metrics()
            .await
            .contains("load_busiest_ratio{")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn plan_takes_the_live_rings_counts_and_refuses_another_rings() {
    let scenario = Scenario::start(json!({})).await;
    let namespace = &scenario.namespace;
    let folder = tempfile::tempdir().unwrap();
    let ring_path = folder.path().join("ring.json");
    fs::write(&ring_path, namespace.get("Ring", "cache").await.to_string()).unwrap();

    let plan_with_counts_of = |id: &str| {
        let (reads, writes) = (vec![1000; PARTITIONS], vec![0; PARTITIONS]);
        let counts = json!({"id": id, "seconds": 60, "reads": reads, "writes": writes});
        let counts_path = folder.path().join("counts.json");
        fs::write(&counts_path, counts.to_string()).unwrap();
        let (ring, counts) = (ring_path.display(), counts_path.display());
        format!("ringway plan -f {ring} --from ring/cache --counts {counts}")
    };
    let printed = namespace.run(&plan_with_counts_of(&scenario.ring_id));
    assert!(printed.contains("WithinTolerance"), "{printed}");
    let complaint = namespace.run_failing(&plan_with_counts_of("other"));
    assert!(complaint.contains("from another ring"), "{complaint}");
}
