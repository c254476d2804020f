//! `show` and `/v1/status`, on stored load.

use crate::support::manifests::ready_pods;
use crate::support::process::{self, ringway, stderr, stdout};
use crate::support::ring_file::RingFile;
use serde_json::{Value, json};

fn show_text(file: &RingFile) -> String {
    stdout(ringway().arg("show").arg(&file.path), b"")
}

fn show_json(file: &RingFile) -> Value {
    process::json(ringway().arg("show").arg(&file.path), b"")
}

/// It also names a member and a partition that the table lacks, as it may after a change.
fn measured_load() -> Value {
    json!({
        "members": {"m-0": 0.5, "m-1": 1.5, "gone": 9.0},
        "hot": [
            {"partition": 2, "reads": 9.0, "writes": 0.0},
            {"partition": 0, "reads": 2.25, "writes": 0.5},
        ],
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn show_and_the_admin_port_give_each_members_load_and_the_hot_and_widened_partitions() {
    let file = RingFile::new(json!({"partitions": 2}), ready_pods(3));
    file.edit(|table, endpoints| {
        table["replicas"] = json!(2);
        table["load"] = json!({"maxReplicas": 3, "stage": "Settled"});
        endpoints["load"] = measured_load();
    });
    // This key is in partition 0.
    let owners = file.replicas_of("user-42");

    let sidecar = file.sidecar(&[]).await;
    for shown in [show_json(&file), sidecar.status().await] {
        let expected = json!({
            "busiest": {"member": "m-1", "load": 1.5},
            "hot": [{"partition": 0, "reads": 2.25, "writes": 0.5, "members": owners}],
            "widened": [0, 1],
            "shaped": true,
        });
        assert_eq!(shown["load"], expected);
        assert_eq!(shown["members"][0]["load"], 0.5);
        assert_eq!(shown["members"][2].get("load"), None);
    }

    let text = show_text(&file);
    let member_table = text.lines().skip(2).take(4);
    let last_cells = member_table.filter_map(|line| line.split(' ').next_back());
    assert_eq!(Vec::from_iter(last_cells), ["LOAD", "0.50", "1.50", "-"]);
    for expected in [
        "The busiest member is m-1, at 1.50 times its share",
        &format!("\n0               2.25    0.50     {}\n", owners.join(", ")),
        "These partitions are widened: 0, 1\n",
    ] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
}

#[test]
fn a_table_without_load_shows_none_even_if_its_endpoints_still_have_some() {
    let file = RingFile::new(json!({}), ready_pods(3));
    let (text, shown) = (show_text(&file), show_json(&file));
    assert!(!text.to_lowercase().contains("load"), "{text}");
    assert!(!shown.to_string().contains("load"), "{shown}");

    file.edit(|_, endpoints| endpoints["load"] = measured_load());
    assert_eq!((show_text(&file), show_json(&file)), (text, shown));
}

#[test]
fn impossible_figures_are_left_out_and_the_ring_still_opens() {
    let file = RingFile::new(json!({"load": {}}), ready_pods(3));
    for load in [
        json!({"members": {"m-0": -1.0}}),
        json!({"members": {"m-0": 1.0}, "hot": [{"partition": u64::MAX, "reads": 1, "writes": 1}]}),
    ] {
        file.edit(|_, endpoints| endpoints["load"] = load);
        assert!(
            show_text(&file)
                .contains("The load is not known. The Ring's LoadLevel condition says why.")
        );
        let unmeasured = json!({"busiest": null, "hot": [], "widened": [], "shaped": false});
        assert_eq!(show_json(&file)["load"], unmeasured);
    }
}

#[test]
fn a_table_with_impossible_load_settings_is_refused() {
    let file = RingFile::new(json!({}), ready_pods(3));
    for (load, why) in [
        (json!({"maxReplicas": 0}), "maxReplicas is out of range"),
        (json!({"maxReplicas": 17}), "maxReplicas is out of range"),
        (json!({"joining": ["m-1", "m-0"]}), "are not sorted"),
    ] {
        file.edit(|table, _| table["load"] = load);
        let complaint = stderr(ringway().arg("show").arg(&file.path), b"");
        assert!(complaint.contains(why), "{complaint}");
    }
}
