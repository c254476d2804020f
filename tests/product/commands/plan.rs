//! `plan`, on files and against a live Ring.

use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{ZONE, fast_ring, ready_pods, stateful_set, weight_patch};
use crate::support::process::{self, ringway, stderr, stdout};
use crate::support::ring_file::RingFile;
use serde_json::{Value, json};
use std::fs;
use std::process::Command;

#[test]
fn plan_says_what_moves_what_is_left_and_why_a_share_is_not_by_weight() {
    let spec = json!({"partitions": 1200, "rebalance": {"interval": "5m", "maxMoves": 150}});
    let mut file = RingFile::new(spec, ready_pods(6));
    file.pods = ready_pods(7);

    let step = file.plan(&["--at", "2030-01-01T00:00:00Z"]);
    assert_eq!(step["moves"], 150.0);
    assert_eq!(step["movesLeft"], 250.0);
    assert_eq!(step["secondsLeft"], 600.0);
    assert_eq!(step["nextMoveTime"], "2030-01-01T00:05:00Z");
    assert_eq!(step["members"][6]["gained"], 150.0);
    assert_eq!(step["members"][6]["due"], 400.0);
    assert_eq!(step["domains"][0]["lost"], 150.0);
    assert_eq!(step["notes"][0]["reason"], "SpreadDecides");
    assert_eq!(file.plan(&["--at", "2030-01-01T00:04:59Z"])["moves"], 0);

    file.edit_pod("m-1", weight_patch("abc"));
    let mut plan = ringway();
    plan.args(["plan", "-f", "-", "--at", "2030-01-01T00:05:00Z"]);
    plan.arg("--from").arg(&file.path);
    let text = stdout(&mut plan, file.manifests().as_bytes());
    for expected in [
        "+150 -0",
        "Left: 100 moves",
        "next step is in 5m",
        r#"pod m-1 has ringway.dev/weight: "abc""#,
        "not weight",
    ] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
}

#[test]
fn plan_says_when_it_would_cancel_hand_offs() {
    let spec = json!({"replicas": 1, "partitions": 8, "handoff": {"after": "1h"}});
    let mut file = RingFile::new(spec, ready_pods(1));
    file.pods = ready_pods(2);
    let begun = file.plan(&[]);
    let open = begun["handoffs"].as_array().unwrap().iter();
    let open: Vec<&Value> = open.map(|handoff| &handoff["partition"]).collect();
    assert_eq!(open.len(), 4);
    assert_eq!(file.plan(&[])["handoffsCancelled"], json!([]));

    let preview = |file: &RingFile| {
        let mut plan = ringway();
        plan.args(["plan", "-f", "-", "--from"]).arg(&file.path);
        let text = stdout(&mut plan, file.manifests().as_bytes());
        let step = process::json(&mut plan, file.manifests().as_bytes());
        assert_eq!(step["handoffsCancelled"], json!(open));
        assert!(text.contains("cancels 4 open hand-offs"), "{text}");
        text
    };
    file.edit_pod("m-1", json!({"metadata": {"uid": "replaced"}}));
    assert!(preview(&file).contains("restarted"));
    file.spec["handoff"].take();
    assert!(preview(&file).contains("the Ring has no handoff"));
}

#[test]
fn plan_does_not_call_uneven_shares_balanced() {
    let spec = json!({"strategy": "MultiRing", "partitions": 4096, "topology": [ZONE]});
    let mut file = RingFile::new(spec, ready_pods(9));
    for (index, zone) in "abccabbca".chars().enumerate() {
        file.edit_pod(
            &format!("m-{index}"),
            json!({"metadata": {"labels": {ZONE: zone}}}),
        );
    }
    let text = stdout(
        ringway().args(["plan", "-f", "-"]),
        file.manifests().as_bytes(),
    );
    assert!(
        text.contains("Note: the strategy's shares are uneven"),
        "{text}"
    );
    assert!(!text.contains("balanced"), "{text}");
}

#[test]
fn a_failed_plan_says_why_in_one_line_and_leaves_the_out_file_alone() {
    let file = RingFile::new(json!({}), ready_pods(3));
    let manifests = file.manifests();
    let bytes = fs::read(&file.path).unwrap();
    let damaged = file.folder.path().join("damaged.ring");
    fs::write(&damaged, &bytes[..bytes.len() / 2]).unwrap();

    let mut plan = ringway();
    plan.args(["plan", "-f", "-", "--out"]).arg(&file.path);
    plan.arg("--from").arg(&damaged);
    let complaint = stderr(&mut plan, manifests.as_bytes());
    assert_eq!(
        complaint,
        format!("error: {}: it is cut short\n", damaged.display())
    );

    // The write itself fails, because no file may grow.
    let script = r#"trap '' XFSZ; ulimit -f 0; exec "$0" plan -f - --out "$1""#;
    let mut plan = Command::new("sh");
    plan.args(["-c", script])
        .arg(ringway().get_program())
        .arg(&file.path);
    let complaint = stderr(&mut plan, manifests.as_bytes());
    assert!(complaint.starts_with("error: cannot write"), "{complaint}");

    assert_eq!(fs::read(&file.path).unwrap(), bytes);
    let files = fs::read_dir(file.folder.path()).unwrap().count();
    assert_eq!(files, 2, "no temporary file is left");
}

#[tokio::test(flavor = "multi_thread")]
async fn plan_is_a_dry_run_of_an_edit() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let plan_edit = |manifests: Value| {
        let mut plan = namespace.command_line("ringway plan -f - --from ring/cache");
        process::json(&mut plan, manifests.to_string().as_bytes())
    };

    let more_replicas = plan_edit(fast_ring(json!({"replicas": 4})));
    assert_eq!(more_replicas["moves"], 256);
    assert_eq!(more_replicas["movesLeft"], 0);
    assert_eq!(namespace.status().await["version"], 1);

    let mut smaller_set = stateful_set("a", 1);
    smaller_set["apiVersion"] = "apps/v1".into();
    let unrelated_pod = json!({"kind": "Pod", "metadata": {"name": "client"}});
    let scale_down = plan_edit(json!([fast_ring(json!({})), smaller_set, unrelated_pod]));
    assert_eq!(scale_down["repairs"], 128);

    // Only a workload that has no pod yet stands for its pods.
    let new_zone = plan_edit(json!([
        fast_ring(json!({})),
        stateful_set("a", 2),
        stateful_set("d", 2)
    ]));
    let pods = &new_zone["input"]["pods"];
    assert_eq!(pods[0]["count"], 6);
    assert_eq!(pods[1]["examples"], json!(["d-0", "d-1"]));
}
