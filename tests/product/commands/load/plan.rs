//! `plan --counts`.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::ready_pods;
use crate::support::net::client::{self, Client};
use crate::support::process::{self, ringway, stderr, stdout};
use crate::support::ring_file::RingFile;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

const PARTITIONS: usize = 256;
const HOT_PARTITION: usize = 80;

/// A sidecar's answer, with `each` reads in every partition and `hot` more in one.
fn counts(seconds: f64, each: u64, hot: u64) -> Value {
    let mut reads = vec![each; PARTITIONS];
    reads[HOT_PARTITION] += hot;
    json!({"id": "live", "seconds": seconds, "reads": reads, "writes": vec![0; PARTITIONS]})
}

/// Saves a file beside the ring's, and returns its path.
fn save(file: &RingFile, name: &str, contents: impl AsRef<[u8]>) -> String {
    let path = file.folder.path().join(name);
    fs::write(&path, contents).unwrap();
    path.display().to_string()
}

/// `plan` on the Ring and its Pods alone, with no earlier table.
fn plan_command(file: &RingFile, counts: &[&str]) -> Command {
    let mut plan = ringway();
    plan.args(["plan", "-f", &save(file, "ring.yaml", file.manifests())]);
    for path in counts {
        plan.args(["--counts", path]);
    }
    plan
}

fn figure(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_ring_and_pods_with_counts_show_the_load_before_and_after_a_step() {
    let file = RingFile::new(json!({"load": {}, "replicas": 1}), ready_pods(4));
    // A fifth of the requests are for one partition, so its member has two fifths of them.
    let saved = save(&file, "a.json", counts(60.0, 1000, 64_000).to_string());

    let step = process::json(&mut plan_command(&file, &[&saved]), b"");
    let load = &step["load"];
    let holder = file.replicas_of("user-42").remove(0);
    assert_eq!(load["busiestBefore"]["member"], holder);
    assert!((figure(&load["busiestBefore"]["load"]) - 1.6).abs() < 0.01);
    assert!(figure(&load["busiest"]["load"]) < 1.5, "{load}");
    assert_eq!(load["hot"][0]["partition"], HOT_PARTITION);
    assert!(step["moves"].as_u64().unwrap() > 0);
    let members = step["members"].as_array().unwrap();
    let total: f64 = members.iter().map(|member| figure(&member["load"])).sum();
    assert!((total - 4.0).abs() < 0.05, "{total}");

    let text = stdout(&mut plan_command(&file, &[&saved]), b"");
    for expected in [
        " LOAD\n",
        "HOT PARTITION",
        &format!("Before this step, the busiest member is {holder}, at 1.60 times"),
        "After this step, the busiest member is",
        load["verdict"]["reason"].as_str().unwrap(),
        load["verdict"]["message"].as_str().unwrap(),
    ] {
        assert!(text.contains(expected), "{expected}: {text}");
    }

    let without_counts = stdout(&mut plan_command(&file, &[]), b"");
    assert!(without_counts.contains("The load is not known"));
}

#[test]
fn steps_from_an_earlier_table_widen_a_hot_partition_only_if_the_ring_allows_it() {
    let mut file = RingFile::new(json!({"load": {}, "replicas": 1}), ready_pods(6));
    let saved = save(&file, "a.json", counts(60.0, 1000, 128_000).to_string());
    let settle = |file: &RingFile| {
        let mut steps = (0..30).map(|_| file.plan(&["--counts", &saved]));
        let last = steps.find(|step| step["version"] == step["fromVersion"]);
        last.expect("the table settles")["load"].take()
    };

    let narrow = settle(&file);
    assert_eq!(narrow["verdict"]["reason"], "HotReads");
    assert_eq!(narrow["widened"], json!([]));

    file.spec["load"] = json!({"maxReplicas": 4});
    let wide = settle(&file);
    assert_eq!(wide["widened"], json!([HOT_PARTITION]));
    assert!(figure(&wide["busiest"]["load"]) <= 1.1, "{wide}");

    let shown = process::json(ringway().arg("show").arg(&file.path), b"");
    assert_eq!(shown["load"]["busiest"]["load"], wide["busiest"]["load"]);
    assert_eq!(shown["load"]["hot"], wide["hot"]);
}

#[test]
fn counts_are_combined_as_rates_in_whatever_form_they_were_saved() {
    let file = RingFile::new(json!({"load": {}, "replicas": 1}), ready_pods(4));
    // The same rate from both, and so half of all requests for one partition: two members' shares.
    let old = counts(10_000.0, 100_000, 0).to_string();
    let new = counts(100.0, 0, 256_000).to_string();

    fs::create_dir(file.folder.path().join("saved")).unwrap();
    let utf16 = format!("\u{feff}{new}\r\n");
    let utf16: Vec<u8> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let old_file = save(&file, "saved/old.json", &old);
    let new_file = save(&file, "saved/new.json", utf16);
    let folder = file.folder.path().join("saved").display().to_string();

    for paths in [vec![&*old_file, &*new_file], vec![&*folder], vec!["-"]] {
        let joined = format!("{old}{new}");
        let step = process::json(&mut plan_command(&file, &paths), joined.as_bytes());
        let shares = figure(&step["load"]["hot"][0]["reads"]);
        assert!((shares - 2.0).abs() < 0.05, "{paths:?}: {shares}");
    }
}

#[test]
fn counts_that_cannot_be_used_are_refused_in_one_line() {
    let mut file = RingFile::new(json!({"load": {}}), ready_pods(3));
    let good = counts(60.0, 10, 0);
    let good_file = save(&file, "good.json", good.to_string());
    let with = |field: &str, value: Value| {
        let mut changed = good.clone();
        changed[field] = value;
        changed.to_string()
    };
    let two_partitions = r#"{"id": "live", "seconds": 1, "reads": [1, 2], "writes": [0, 0]}"#;

    for (contents, why) in [
        (String::new(), "it is empty"),
        ("this sidecar has no ring yet".to_owned(), "not an answer"),
        (good.to_string()[..99].to_owned(), "not an answer"),
        (with("reads", json!([1, -1])), "reads[1]"),
        (with("writes", json!([1])), "one count for each partition"),
        (with("seconds", json!(0)), "seconds must be"),
        (with("id", json!("other")), "another ring"),
        (two_partitions.to_owned(), "it counts 2 partitions"),
    ] {
        let bad_file = save(&file, "bad.json", contents);
        let complaint = stderr(&mut plan_command(&file, &[&good_file, &bad_file]), b"");
        assert!(complaint.starts_with(&format!("error: {bad_file}: ")));
        assert!(complaint.contains(why), "{why}: {complaint}");
        assert_eq!(complaint.lines().count(), 1);
    }

    let complaint = |file: &RingFile, contents: String| {
        stderr(&mut plan_command(file, &["-"]), contents.as_bytes())
    };
    let other_size = complaint(&file, two_partitions.to_owned());
    assert!(other_size.contains("for 2 partitions, and the planned table has 256"));
    let idle = complaint(&file, counts(60.0, 0, 0).to_string());
    assert!(idle.contains("counted no request"), "{idle}");

    file.spec["partitions"] = json!(PARTITIONS / 2);
    let mut merge = plan_command(&file, &[&good_file]);
    let resizing = stderr(merge.arg("--from").arg(&file.path), b"");
    assert!(resizing.contains("while the number of partitions changes"));

    file.spec["load"] = Value::Null;
    assert!(complaint(&file, good.to_string()).contains("the Ring cache has no load"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecars_own_counts_widen_its_hot_key_and_no_other() {
    let spec = json!({"replicas": 1, "load": {"maxReplicas": 2}});
    let ring = LocalRing::start(2, spec, &[]).await;
    let mut caller = Client::new(ring.proxy.address);
    let mut readers_of = async |key: &str, reads: usize| {
        let mut readers = BTreeSet::new();
        for _ in 0..reads {
            let response = caller.send("GET", "/", &[("x-ring-key", key)], "").await;
            readers.insert(response.member().to_owned());
        }
        readers.len()
    };
    assert_eq!(readers_of("user-42", 2000).await, 1);

    let answer = client::get(ring.proxy.admin, "/v1/load").await;
    let saved = save(&ring.file, "a.json", answer.body);
    let step = ring.file.plan(&["--counts", &saved]);
    assert_eq!(step["load"]["widened"], json!([HOT_PARTITION]));

    ring.file.wait_until_loaded_by(&ring.proxy).await;
    assert_eq!(readers_of("user-42", 64).await, 2);
    assert_eq!(readers_of("a", 64).await, 1);
}
