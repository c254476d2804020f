//! What the chart renders from its values.

use crate::support::cluster::control_plane::{ControlPlane, tool};
use crate::support::process::{stderr, stdout};
use serde_json::{Value, json};
use std::process::Command;

const GROUP: &str = "admissionregistration.k8s.io";

/// `helm template`, which reads values from standard input.
fn template(flags: &str) -> Command {
    let mut command = tool("helm");
    command.args(["template", "ringway", "charts/ringway", "-n", "ringway"]);
    command.args(["--set", "crd.install=false", "--values", "-"]);
    command.args(flags.split_whitespace());
    command
}

fn render(flags: &str, values: &str) -> Vec<Value> {
    serde_saphyr::from_multiple(&stdout(&mut template(flags), values.as_bytes())).unwrap()
}

fn of_kind<'a>(objects: &'a [Value], kind: &str) -> Option<&'a Value> {
    objects.iter().find(|object| object["kind"] == kind)
}

fn operator(objects: &[Value]) -> &Value {
    &of_kind(objects, "Deployment").unwrap()["spec"]["template"]["spec"]["containers"][0]
}

#[test]
fn a_value_that_cannot_work_is_refused_by_name() {
    for (values, named) in [
        ("image: {tga: 1}", "tga"),
        ("image: {tag: 12345678901234567890}", "put it in quotes"),
        ("injection: {args: [--listen=:80]}", "cannot have --listen"),
        ("injection: {env: {A: 1}}", "/injection/env/A"),
    ] {
        let complaint = stderr(&mut template(""), values.as_bytes());
        assert!(complaint.contains(named), "{complaint}");
    }
}

#[test]
fn a_whole_number_as_a_tag_is_written_in_full() {
    for (tag, expected) in [
        ("20260101120000", "20260101120000"),
        ("0", "0"),
        ("'1.10'", "1.10"),
        ("null", "0.1.0"),
    ] {
        let objects = render("", &format!("image: {{tag: {tag}}}"));
        let image = format!("localhost/ringway:{expected}");
        assert_eq!(operator(&objects)["image"], image);
    }
}

#[test]
fn injection_follows_what_is_served_or_else_the_version() {
    let policy_version = |flags: &str| {
        let objects = render(flags, "");
        let policy = of_kind(&objects, "MutatingAdmissionPolicy")?;
        let version = policy["apiVersion"].as_str().unwrap();
        Some(version.strip_prefix(GROUP).unwrap().to_owned())
    };
    assert_eq!(policy_version("--kube-version 1.36.0").unwrap(), "/v1");
    assert_eq!(policy_version("--kube-version 1.35.0"), None);

    let known = format!("-a {GROUP}/v1/ValidatingAdmissionPolicy");
    let turned_off = format!("--kube-version 1.36.0 {known}");
    assert_eq!(policy_version(&turned_off), None);
    let beta = format!("--kube-version 1.34.0 {known} -a {GROUP}/v1beta1/MutatingAdmissionPolicy");
    assert_eq!(policy_version(&beta).unwrap(), "/v1beta1");
}

#[test]
fn a_release_can_keep_to_namespaces() {
    let values = "{watchNamespaces: [shop], confineWrites: false, injection: {enabled: false}}";
    for object in render("", values) {
        assert!(object["metadata"]["namespace"].is_string(), "{object}");
    }
}

/// Helm removes a value that is set to null, so this is an upgrade that reuses the old values.
#[test]
fn values_that_the_first_release_lacks_may_be_missing() {
    let missing = "{aggregateRoles: null, confineWrites: null, injection: {args: null, env: null}}";
    assert_eq!(render("", missing), render("", ""));
}

#[test]
fn the_operator_names_no_user_and_pods_that_opt_out_are_not_scraped() {
    let objects = render("", "monitoring: {podMonitor: true}");
    let context = &operator(&objects)["securityContext"];
    assert_eq!(context["runAsNonRoot"], true);
    assert_eq!(context["runAsUser"], Value::Null);

    let mut all = objects.iter();
    let sidecars = all.find(|object| object["metadata"]["name"] == "ringway-sidecars");
    let selector = &sidecars.unwrap()["spec"]["selector"]["matchExpressions"];
    let not_off = json!({"key": "ringway.dev/inject", "operator": "NotIn", "values": ["false"]});
    assert!(selector.as_array().unwrap().contains(&not_off));
}

#[test]
fn without_injection_the_notes_give_a_command_and_lines_to_paste() {
    let mut install = tool("helm");
    install.args(["install", "ringway", "charts/ringway", "--dry-run=client"]);
    // Helm would otherwise look for a cluster at localhost:8080.
    install.env("KUBECONFIG", &ControlPlane::shared().kubeconfig);
    let notes = stdout(install.args(["--set", "injection.enabled=false"]), b"");
    assert!(notes.contains("ringway inject -f FILE --image localhost/ringway:0.1.0"));

    let start = notes.rfind("  initContainers:").unwrap();
    let end = notes.rfind("and send").unwrap();
    let pasted: Value = serde_saphyr::from_str(&notes[start..end]).unwrap();
    assert_eq!(pasted["initContainers"][0]["restartPolicy"], "Always");
}
