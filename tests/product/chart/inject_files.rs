//! `ringway inject` on whole files, as kubectl and Helm then read them.

use super::admission::{labelled_pod, workload};
use crate::support::cluster::control_plane::{ControlPlane, tool};
use crate::support::process::{output, ringway, stderr, stdout};
use serde_json::{Value, json};
use std::fs;
use std::path::Path;
use std::process::Command;

/// YAML 1.1 and 1.2 read much of `data` differently.
const AWKWARD: &str = include_str!("awkward.yaml");
const POD: &str = "kind: Pod\nmetadata: {name: a, labels: {ringway.dev/inject: cache}}\n\
                   spec: {containers: [{name: a}]}\n";

fn command() -> Command {
    let mut command = ringway();
    command.args(["inject", "-f", "-", "--image", "x"]);
    command
}

fn inject(manifests: &str) -> String {
    stdout(&mut command(), manifests.as_bytes())
}

fn warnings(manifests: &str) -> String {
    String::from_utf8(output(&mut command(), manifests.as_bytes()).stderr).unwrap()
}

fn as_kubectl_reads(manifest: &str) -> Value {
    let mut kubectl = tool("kubectl");
    kubectl.env("KUBECONFIG", &ControlPlane::shared().kubeconfig);
    kubectl.args(["label", "--local", "-f", "-", "-o", "json", "read=yes"]);
    serde_json::from_str(&stdout(&mut kubectl, manifest.as_bytes())).unwrap()
}

#[test]
fn values_mean_to_kubectl_what_they_did() {
    for manifest in [AWKWARD.to_owned(), AWKWARD.replace('\n', "\r\n")] {
        let injected = inject(&manifest);
        assert_eq!(inject(&injected), injected);

        let mut read = as_kubectl_reads(&injected);
        let spec = read["spec"]["template"]["spec"].as_object_mut().unwrap();
        assert_eq!(spec.remove("initContainers").unwrap()[0]["name"], "ringway");
        assert_eq!(spec.remove("volumes").unwrap()[0]["name"], "ringway-token");
        assert_eq!(read, as_kubectl_reads(&manifest));
    }
}

#[test]
fn every_kind_of_workload_gets_its_sidecar_and_the_rest_is_untouched() {
    let pod = labelled_pod(json!({}));
    let kinds = "Deployment StatefulSet DaemonSet ReplicaSet ReplicationController Job CronJob";
    let mut items: Vec<Value> = kinds.split(' ').map(|kind| workload(kind, &pod)).collect();
    items.push(json!({"kind": "PodTemplate", "template": pod}));
    items.push(json!({"kind": "PodList", "items": [pod]}));
    let list = json!({"kind": "List", "items": items});

    let untouched = format!(
        "note: '\u{feff}' # kept\n{}---\n",
        POD.replace("cache", "'false'")
    );
    let injected = inject(&format!("{untouched}{list}\n---\n{untouched}"));
    assert!(injected.starts_with(&untouched) && injected.ends_with(&untouched));
    assert_eq!(injected.matches("--ring=cache").count(), items.len());
}

#[test]
fn a_label_in_the_wrong_place_draws_a_warning() {
    let on_workload = "kind: Job\nmetadata: {name: a, labels: {ringway.dev/inject: cache}}\n\
                       spec: {template: {spec: {containers: []}}}\n";
    for manifest in [on_workload, &POD.replace("labels", "annotations")] {
        assert_eq!(inject(manifest), manifest);
        let said = warnings(manifest);
        assert!(said.contains("/a: ringway.dev/inject works only"), "{said}");
        assert!(said.contains("no pod or pod template asks"), "{said}");
    }
    assert_eq!(warnings(POD), "");
}

#[test]
fn a_bad_document_is_named_and_nothing_is_printed() {
    let unquoted = POD.replace(
        "name: a,",
        "name: a, annotations: {ringway.dev/guard: 8080},",
    );
    for (document, expected) in [
        ("a: b: c\n", "standard input: line 5: "),
        (
            &unquoted,
            "line 5: Pod/a: metadata.annotations.ringway.dev/guard: ",
        ),
        (&POD.replace("cache", "007"), "put it in quotes"),
        (&POD.replace("cache", "$(HOME)"), "is not a label's value"),
    ] {
        let printed = output(&mut command(), format!("{POD}---\n{document}").as_bytes());
        let said = String::from_utf8(printed.stderr).unwrap();
        assert!(said.contains(expected), "{said}");
        assert!(!printed.status.success() && printed.stdout.is_empty());
    }
}

#[test]
fn values_that_cannot_work_are_refused_by_name() {
    for (values, named) in [
        ("injection: {arg: []}", "unknown field `arg`"),
        ("injection: {args: [--ring, a]}", "cannot have --ring"),
        (
            "injection: {resources: {limits: {cpu: lots}}}",
            "limits.cpu: lots",
        ),
    ] {
        let mut command = ringway();
        command.args(["inject", "-f", "examples/cache/client.yaml"]);
        command.args(["--image", "x", "--values", "-"]);
        let complaint = stderr(&mut command, values.as_bytes());
        assert!(complaint.contains(named), "{complaint}");
    }
}

#[test]
fn it_serves_as_a_post_renderer() {
    let folder = tempfile::tempdir().unwrap();
    let chart = folder.path().join("app");
    fs::create_dir_all(chart.join("templates")).unwrap();
    let description = "{apiVersion: v2, name: app, version: 1.0.0}";
    fs::write(chart.join("Chart.yaml"), description).unwrap();
    fs::write(chart.join("templates/pod.yaml"), POD).unwrap();

    let binary = ringway();
    let binary_folder = Path::new(binary.get_program()).parent().unwrap();
    let script = "PATH=$1:$PATH && helm plugin install examples/helm-plugin && \
                  helm template app \"$2\" --post-renderer ringway --post-renderer-args=--image=x";
    let mut shell = tool("sh");
    shell.env("HELM_PLUGINS", folder.path().join("plugins"));
    shell.env("HELM_DATA_HOME", folder.path());
    shell
        .args(["-c", script, "sh"])
        .arg(binary_folder)
        .arg(chart);
    let rendered = stdout(&mut shell, b"");
    assert!(rendered.contains("--ring=cache"), "{rendered}");
}
