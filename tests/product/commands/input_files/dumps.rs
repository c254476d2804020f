//! What kubectl dumps, and what support bundles make of it.

use super::{account, member_names, note, objects, plan, plan_error, utf16, without_account, yaml};
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{fast_ring, merged, readiness_patch};
use crate::support::process::{self, ringway};
use serde_json::{Value, json};
use std::fs;

#[tokio::test(flavor = "multi_thread")]
async fn each_of_kubectls_dumps_gives_the_live_members() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    let name = &namespace.name;
    let folder = tempfile::tempdir().unwrap();
    let ring = folder.path().join("ring.json");
    fs::write(&ring, fast_ring(json!({})).to_string()).unwrap();
    let dump = |flags: &str| {
        let mut kubectl = namespace.command("kubectl");
        kubectl.args(["cluster-info", "dump", "--namespaces", name]);
        process::stdout(kubectl.args(flags.split(' ')), b"")
    };

    for format in ["json", "yaml"] {
        let mut command = ringway();
        command.args(["plan", "-f", "-"]).arg(&ring);
        let step = process::json(&mut command, dump(&format!("-o {format}")).as_bytes());
        assert_eq!(member_names(&step), ["a-0", "b-0", "c-0"]);
        assert!(account(&step, "objects").ends_with("Logs 3"), "{step}");
    }

    dump(&format!(
        "--output-directory {}/dump",
        folder.path().display()
    ));
    let step = process::json(ringway().args(["plan", "-f"]).arg(folder.path()), b"");
    assert_eq!(account(&step, "pods"), "Used 3");
    assert!(
        account(&step, "files").ends_with("OtherExtension 3"),
        "{step}"
    );

    let everything = namespace.run("kubectl get rings,pods,statefulsets,nodes -A -o json");
    let mut command = namespace.command_line("ringway plan -f -");
    let step = process::json(&mut command, everything.as_bytes());
    assert_eq!(member_names(&step), ["a-0", "b-0", "c-0"]);
    assert_eq!(step["input"]["namespace"], *name);
}

#[test]
fn logs_may_hold_anything_and_mistakes_keep_their_lines() {
    const START: &str = "==== START logs for container app of pod shop/m-0 ====\n";
    const END: &str = "==== END logs for container app of pod shop/m-0 ====\n";
    let objects = objects();
    let before = format!("{}\n{START}", json!(objects[..3]));
    let logs = "{\"kind\": \"Pod\"}\n==== END logs for another ====\nno newline";
    let after = format!("{END}{}\n", json!(objects[3..]));
    let expected = without_account(plan(yaml(&objects)));

    let binary = [before.as_bytes(), b"\xff\0", after.as_bytes()].concat();
    let whole = format!("{before}{logs}{after}");
    let from_powershell = utf16(&whole.replace('\n', "\r\n"), u16::to_le_bytes);
    for dump in [binary, from_powershell, whole.replace('\n', "\r").into()] {
        let step = plan(dump);
        assert_eq!(account(&step, "objects"), "Used 1, Logs 1");
        assert_eq!(without_account(step), expected);
    }

    let complaint = plan_error(format!("{whole}Error from server\n"));
    assert!(complaint.contains("line 7"), "{complaint}");
    let complaint = plan_error(format!("{before}{logs}"));
    assert!(
        complaint.contains("logs that start on line 2 have no end"),
        "{complaint}"
    );
    assert!(plan_error(b"\x1f\x8b\x08").contains("unpack it first"));
}

#[test]
fn a_blanked_address_changes_no_placement() {
    let clean = yaml(&objects());
    for blank in [
        "***HIDDEN***",
        "[REDACTED]",
        "<removed>",
        "x.x.x.x",
        "''",
        "",
    ] {
        let step = plan(clean.replace("\"10.0.0.1\"", blank));
        assert_eq!(step["members"], plan(&clean)["members"], "{blank}");
        assert_eq!(account(&step, "pods"), "Used 4, UsedWithoutAddress 1");
        assert!(note(&step, "AddressesMissing").contains("m-1"));
    }
}

#[test]
fn stars_inside_a_string_are_not_taken_for_a_blank() {
    let mut noted = objects();
    noted[1]["metadata"]["annotations"] = json!({"a": "password: ********", "b": "x - **y**"});
    let expected = plan(yaml(&objects()))["members"].take();

    assert_eq!(plan(format!("{:#}", json!(noted)))["members"], expected);
    let blanked = yaml(&noted).replace("\"10.0.0.1\"", "***HIDDEN***");
    assert_eq!(plan(blanked)["members"], expected);
}

#[test]
fn a_bundle_may_leave_kinds_out_and_have_a_pod_from_two_moments() {
    let mut pods = objects();
    let ring = pods.remove(0);
    let as_saved = json!({"kind": null, "apiVersion": null, "metadata": {"resourceVersion": "10"}});
    let pods: Vec<Value> = pods
        .into_iter()
        .map(|pod| merged(pod, as_saved.clone()))
        .collect();
    let unready = merged(pods[1].clone(), readiness_patch(false));
    let at_version = |version: &str| {
        let copy = merged(
            unready.clone(),
            json!({"metadata": {"resourceVersion": version}}),
        );
        json!([ring, {"metadata": {}, "items": pods}, copy]).to_string()
    };

    assert_eq!(
        account(&plan(at_version("9")), "pods"),
        "Used 5, Repeated 1"
    );
    let later = plan(at_version("11"));
    assert_eq!(account(&later, "pods"), "Used 4, NotReady 1, Repeated 1");
    assert!(plan_error(at_version("10")).contains("two different pods are named m-1"));
}
