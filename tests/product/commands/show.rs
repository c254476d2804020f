//! `show` and `lookup`.

use crate::support::cluster::control_plane::tool;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{merged, ready_pods};
use crate::support::process::{self, ROOT, ringway, stdout};
use crate::support::ring_file::RingFile;
use crate::support::stored_table::StoredTable;
use serde_json::{Value, json};
use std::fs;
use std::os::unix::fs::symlink;

/// The names in each row of `show -o json`, which gives indexes.
fn rows_of(shown: &Value) -> Vec<Vec<String>> {
    let table: Vec<Vec<usize>> = serde_json::from_value(shown["table"].clone()).unwrap();
    let name = |index: &usize| shown["members"][index]["name"].as_str().unwrap().to_owned();
    table
        .iter()
        .map(|row| row.iter().map(name).collect())
        .collect()
}

#[test]
fn show_lookup_the_library_and_the_documented_format_agree() {
    let file = RingFile::new(json!({}), ready_pods(7));
    let shown = process::json(ringway().arg("show").arg(&file.path), b"");
    assert_eq!(shown["version"], 1);
    assert_eq!(shown["partitions"], 256);
    assert_eq!(shown["replicas"], 3);

    let rows = rows_of(&shown);
    let stored = StoredTable::read(&fs::read(&file.path).unwrap()).unwrap();
    assert_eq!(rows, stored.rows);
    assert_eq!(file.replicas_of("user-42"), rows[80]);

    let mut lookup = ringway();
    lookup
        .args(["lookup", "--percent-decode"])
        .arg(&file.path)
        .arg("user%2d42");
    let expected = json!([{"key": "user-42", "partition": 80, "members": rows[80]}]);
    assert_eq!(process::json(&mut lookup, b""), expected);
}

#[test]
fn a_ring_in_each_format_opens_whole() {
    for format in [1, 2] {
        let path = format!("{ROOT}/tests/fixtures/format-{format}");
        let shown = process::json(ringway().args(["show", &format!("{path}.ring")]), b"");
        let recorded = std::fs::read(format!("{path}.json")).unwrap();
        let recorded = serde_json::from_slice(&recorded).unwrap();
        // `show` may have gained fields, but each recorded one is as it was.
        assert_eq!(merged(shown.clone(), recorded), shown);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn show_reads_a_live_ring_and_works_as_a_kubectl_plugin() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let plugins = tempfile::tempdir().unwrap();
    symlink(
        ringway().get_program(),
        plugins.path().join("kubectl-ringway"),
    )
    .unwrap();
    let script = format!(
        "PATH={}:$PATH kubectl ringway -n {} --context=test show ring/cache --kubeconfig {}",
        plugins.path().display(),
        namespace.name,
        namespace.kubeconfig.display()
    );
    let shown = stdout(tool("sh").args(["-c", &script]), b"");
    assert!(shown.contains("c-1"), "{shown}");

    let mut show_absent = namespace.command("ringway");
    let complaint = process::stderr(show_absent.args(["show", "ring/absent"]), b"");
    assert!(
        complaint.contains("absent-ring does not exist"),
        "{complaint}"
    );
}
