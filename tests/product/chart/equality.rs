//! `ringway inject` and the chart's policies make the same pods, and give the same warnings.

use super::admission::{Admitted, admit, admit_annotated, dry_run, labelled_pod, workload};
use super::admission::{namespace_with_chart, namespace_with_flags};
use super::samples::{self, Sample};
use crate::support::cluster::namespace::Namespace;
use crate::support::process::{output, ringway};
use crate::support::wait::eventually;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn with_the_default_values() {
    let namespace = namespace_with_chart().await;
    let without_chart = Namespace::new().await;
    let flags = ["--image", "localhost/ringway:0.1.0"];
    for sample in samples::all() {
        assert_equal(&namespace, &without_chart, &flags, &sample);
        let deployment = dry_run(&namespace, &workload("Deployment", &sample.pod)).unwrap();
        assert_warns(&deployment, &sample);
    }

    let user_of = |user: Value| {
        let patch = json!({"spec": {"securityContext": {"runAsUser": user}}});
        admit(&namespace, patch).sidecar()["securityContext"]["runAsUser"].clone()
    };
    assert_eq!(user_of(Value::Null), Value::Null);
    assert_eq!(user_of(json!(1_000_680_000)), Value::Null);
    assert_eq!(user_of(json!(0)), 65532);

    let off = json!({"metadata": {"labels": {"ringway.dev/inject": "false"}}});
    assert_eq!(admit(&namespace, off).sidecar(), &Value::Null);

    assert_the_gateway_is_left_alone(&namespace);

    let annotations = json!({"ringway.dev/guard": "80", "ringway.dev/rings": "a=7710, b/c=7711"});
    let guarded = admit_annotated(&namespace, annotations);
    assert_eq!(guarded.sidecar()["args"][7], "--rings=a=7710,b/c=7711");
    let pod_ips = &variable(&guarded, "RINGWAY_POD_IPS")["valueFrom"];
    assert_eq!(pod_ips["fieldRef"]["fieldPath"], "status.podIPs");
}

#[tokio::test(flavor = "multi_thread")]
async fn with_other_values() {
    let awkward = "it's \"quoted\", \\ {{ .Values }}\n# é";
    let values = json!({
        "image": {"repository": "localhost/other", "tag": 20_260_101, "pullPolicy": "Never"},
        "logFormat": "json",
        "injection": {
            "resources": {
                "requests": {"cpu": 0.25},
                "limits": {"cpu": null, "memory": 300_000_000},
            },
            "args": ["--access-log", "--workers", "2"],
            "env": {"RINGWAY_ZONE": "on", "NOTE": awkward, "UNSET": null},
        },
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, values.to_string()).unwrap();
    let path = file.path().to_str().unwrap();

    let namespace = namespace_with_flags(&format!("--values {path}")).await;
    let without_chart = Namespace::new().await;
    let flags = ["--image", "localhost/other:20260101", "--values", path];
    for sample in samples::all() {
        if sample.warnings.is_empty() {
            assert_equal(&namespace, &without_chart, &flags, &sample);
        }
    }

    let plain = admit(&namespace, json!({}));
    assert_eq!(plain.sidecar()["args"][5], "--access-log");
    let limits = &plain.sidecar()["resources"]["limits"];
    assert_eq!(limits, &json!({"memory": "300M"}));
    assert_eq!(variable(&plain, "NOTE")["value"], awkward);
    assert_eq!(variable(&plain, "RINGWAY_ZONE")["value"], "on");

    let resources = json!({"limits": {"cpu": "1", "memory": "1Gi"}});
    let container = json!({"name": "app", "image": "x", "resources": resources});
    let guaranteed = admit(&namespace, json!({"spec": {"containers": [container]}}));
    assert_eq!(guaranteed.pod["status"]["qosClass"], "Guaranteed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_that_cannot_inject_warns_until_the_sidecar_is_written_out() {
    let namespace = Namespace::new().await;
    namespace.apply_chart("--kube-version 1.33.0");

    let pod = labelled_pod(json!({}));
    let kinds = ["Deployment", "StatefulSet", "DaemonSet", "Job", "CronJob"];
    let workloads = kinds.map(|kind| workload(kind, &pod));
    for object in workloads.iter().chain([&pod]) {
        eventually("the label draws a warning", async || {
            let warning = dry_run(&namespace, object).unwrap().warning();
            warning.contains("ringway inject -f FILE --image IMAGE")
        })
        .await;
        let (injected, _) = inject(&["--image", "x"], object);
        assert_eq!(dry_run(&namespace, &injected).unwrap().warning(), "");
    }
}

fn assert_the_gateway_is_left_alone(namespace: &Namespace) {
    let rendered = namespace.run(
        "helm template app charts/ringway-gateway --set ring=cache -s templates/deployment.yaml",
    );
    let objects: Vec<Value> = serde_saphyr::from_multiple(&rendered).unwrap();
    let deployment = objects.iter().find(|object| object["kind"] == "Deployment");
    let deployment = deployment.unwrap();
    assert_eq!(dry_run(namespace, deployment).unwrap().warning(), "");

    let mut template = deployment["spec"]["template"].clone();
    template["spec"]["serviceAccountName"] = "default".into();
    let admitted = admit(namespace, template);
    assert_eq!(admitted.sidecar(), &Value::Null);
    assert_eq!(admitted.warning(), "");
}

fn assert_equal(namespace: &Namespace, without_chart: &Namespace, flags: &[&str], sample: &Sample) {
    let pod = &sample.pod;
    let by_policy = dry_run(namespace, pod).unwrap_or_else(|refusal| panic!("{pod}: {refusal}"));
    assert_warns(&by_policy, sample);

    let (injected, warnings) = inject(flags, pod);
    assert_eq!(warnings, by_policy.warnings, "{pod}");
    let by_command = dry_run(without_chart, &injected).unwrap();
    assert_eq!(comparable(by_command), comparable(by_policy), "{pod}");
    assert_eq!(inject(flags, &injected), (injected, warnings), "{pod}");
}

fn assert_warns(admitted: &Admitted, sample: &Sample) {
    let (said, expected) = (&admitted.warnings, &sample.warnings);
    let mut pairs = said.iter().zip(expected);
    let is_right = said.len() == expected.len() && pairs.all(|(said, part)| said.contains(part));
    assert!(is_right, "{}: {said:?}, not {expected:?}", sample.pod);
}

/// The object with its sidecar, and the warnings about it.
fn inject(flags: &[&str], object: &Value) -> (Value, Vec<String>) {
    let mut command = ringway();
    command.args(["inject", "-f", "-"]).args(flags);
    let printed = output(&mut command, object.to_string().as_bytes());
    let said = String::from_utf8(printed.stderr).unwrap();
    assert!(printed.status.success(), "{said}");

    let lines = said.lines();
    let warnings = lines.filter_map(|line| line.strip_prefix("warning: Pod/app: "));
    let injected = serde_json::from_slice(&printed.stdout).unwrap();
    (injected, warnings.map(str::to_owned).collect())
}

/// The pod's spec, without the token that the API server adds under a random name.
fn comparable(mut admitted: Admitted) -> Value {
    fn remove_token(value: &mut Value) {
        let is_token = |item: &Value| item["name"].to_string().contains("kube-api-access-");
        match value {
            Value::Array(items) => {
                items.retain(|item| !is_token(item));
                items.iter_mut().for_each(remove_token);
            }
            Value::Object(fields) => fields.values_mut().for_each(remove_token),
            _ => {}
        }
    }
    let mut spec = admitted.pod["spec"].take();
    remove_token(&mut spec);
    spec
}

fn variable<'a>(admitted: &'a Admitted, name: &str) -> &'a Value {
    let mut env = admitted.sidecar()["env"].as_array().unwrap().iter();
    env.find(|variable| variable["name"] == name).unwrap()
}
