//! Folders as repositories and bundles have them.

use super::{account, member_names, note, objects, yaml};
use crate::support::manifests::{ring, stateful_set};
use crate::support::process::{self, ringway, stderr};
use serde_json::json;
use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;
use tempfile::TempDir;

const HELM_TEMPLATE: &str = "kind: StatefulSet\n{{- include \"labels\" . }}\nspec: {}\n";

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn plan_in(folder: &TempDir, path: &str) -> Command {
    let mut command = ringway();
    command.current_dir(folder).args(["plan", "-f", path]);
    command
}

#[test]
fn each_file_at_any_depth_is_used_or_counted() {
    let objects = objects();
    let folder = folder_with(&[
        ("ring.yaml", &yaml(&[ring(json!({"replicas": 2}))])),
        ("tsconfig.json", "{// a comment\n"),
        ("README.md", "kind: Pod"),
        (".git/pods.yaml", "kind: Pod"),
        ("bundle/pods/shop.json", &json!(objects).to_string()),
        ("bundle/pods/shop-errors.json", r#"["forbidden"]"#),
        (
            "bundle/events.json",
            r#"{"kind": "Event", "involvedObject": {"kind": "Pod""#,
        ),
        ("chart/Chart.yaml", "apiVersion: v2\nname: cache\n"),
        ("chart/values.yaml", "# nothing yet\n"),
        ("chart/templates/set.yaml", HELM_TEMPLATE),
    ]);
    symlink("..", folder.path().join("bundle/circle")).unwrap();
    symlink("nowhere", folder.path().join("broken.yaml")).unwrap();

    let step = process::json(&mut plan_in(&folder, "."), b"");
    assert_eq!(member_names(&step).len(), 5);
    assert_eq!(step["replicas"], 2, "the Ring at the top wins");
    assert_eq!(account(&step, "objects"), "Used 1, OtherRing 1");
    assert_eq!(
        account(&step, "files"),
        "Used 2, Unreadable 3, NotKubernetes 2, HelmTemplate 1, Empty 1, OtherExtension 1, Hidden 1"
    );
    let notes = step["notes"].to_string();
    assert!(
        notes.contains("skipped ./bundle/events.json: EOF"),
        "{notes}"
    );

    let complaint = stderr(&mut plan_in(&folder, "chart"), b"");
    assert!(complaint.contains("no object of kind Ring"), "{complaint}");
    assert!(
        complaint.contains("1 not yet rendered by Helm"),
        "{complaint}"
    );
    let complaint = stderr(&mut plan_in(&folder, "chart/templates/set.yaml"), b"");
    assert!(complaint.contains("`helm template`"), "{complaint}");
    let complaint = stderr(&mut plan_in(&folder, "chart/Chart.yaml"), b"");
    assert!(complaint.contains("not a Kubernetes object"), "{complaint}");
}

#[test]
fn a_broken_manifest_at_the_top_stops_the_plan() {
    let folder = folder_with(&[
        ("ring.yaml", &yaml(&objects())),
        ("pods.yaml", "apiVersion: v1\nitems:\n- kind: Pod\n"),
    ]);
    let complaint = stderr(&mut plan_in(&folder, "."), b"");
    assert!(complaint.contains("pods.yaml:1: "), "{complaint}");
    assert!(complaint.contains("cut short"), "{complaint}");
}

#[test]
fn of_two_different_workloads_the_one_at_the_top_counts() {
    let folder = folder_with(&[
        ("all.yaml", &yaml(&[ring(json!({})), stateful_set("a", 2)])),
        ("old/set.yaml", &yaml(&[stateful_set("a", 3)])),
    ]);
    let step = process::json(&mut plan_in(&folder, "."), b"");
    assert_eq!(member_names(&step), ["a-0", "a-1"]);
    assert!(note(&step, "DifferentCopies").contains("./old/set.yaml and ./all.yaml"));
}

#[test]
fn pods_in_a_subfolder_do_not_join_those_at_the_top() {
    let objects = objects();
    let folder = folder_with(&[
        ("all.yaml", &yaml(&objects[..3])),
        ("last-week/pods.yaml", &yaml(&objects[3..])),
    ]);
    let step = process::json(&mut plan_in(&folder, "."), b"");
    assert_eq!(account(&step, "pods"), "Used 2, InSubfolder 3");
}
