//! The chart on a real API server: its values, its RBAC and its injection.

mod pre_stop;

use crate::support::cluster::control_plane::tool;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::create_ring;
use crate::support::manifests::{merged, pod};
use crate::support::process::{output, stderr, stdout};
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::process::Command;

/// A new namespace with the rendered chart applied, confined to it, and with no operator pods.
async fn namespace_with_chart() -> Namespace {
    let namespace = Namespace::new().await;
    namespace.apply_chart("");

    // One policy injects, and another warns.
    eventually("both policies apply", async || {
        let admitted = admit_annotated(&namespace, json!({"ringway.dev/guard": "x"}));
        admitted.sidecar().is_object() && !admitted.warning.is_empty()
    })
    .await;
    namespace
}

/// A pod as the API server would store it.
struct Admitted {
    pod: Value,
    warning: String,
}

impl Admitted {
    fn sidecar(&self) -> &Value {
        &self.pod["spec"]["initContainers"][0]
    }
}

/// Creates, as a dry run, a pod that is labelled for injection and has `patch` merged in.
fn admit(namespace: &Namespace, patch: Value) -> Admitted {
    let mut labelled = pod("app", "a");
    labelled["apiVersion"] = "v1".into();
    labelled["metadata"]["labels"]["ringway.dev/inject"] = "cache".into();
    let manifest = merged(labelled, patch).to_string();

    let mut create = namespace.command_line("kubectl create --dry-run=server -o json -f -");
    let output = output(&mut create, manifest.as_bytes());
    let warning = String::from_utf8(output.stderr).unwrap();
    let pod = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{warning}"));
    Admitted { pod, warning }
}

fn admit_annotated(namespace: &Namespace, annotations: Value) -> Admitted {
    admit(namespace, json!({"metadata": {"annotations": annotations}}))
}

/// A helm command that needs no cluster.
fn helm(arguments: &str) -> Command {
    let mut command = tool("helm");
    command.args(arguments.split(' '));
    command
}

#[test]
fn a_misspelt_value_is_refused_and_an_old_cluster_gets_lines_to_paste() {
    let complaint = stderr(&mut helm("template charts/ringway --set image.tga=1"), b"");
    assert!(complaint.contains("tga"), "{complaint}");

    let render_for = |version| {
        stdout(
            helm("template charts/ringway --kube-version").arg(version),
            b"",
        )
    };
    assert!(render_for("1.36.0").contains("MutatingAdmissionPolicy"));
    assert!(!render_for("1.33.0").contains("MutatingAdmissionPolicy"));

    let mut install = helm("install ringway charts/ringway --dry-run=client");
    let notes = stdout(install.args(["--set", "injection.enabled=false"]), b"");
    let start = notes.rfind("  initContainers:").unwrap();
    let end = notes.rfind("and send").unwrap();
    let pasted: Value = serde_saphyr::from_str(&notes[start..end]).unwrap();
    assert_eq!(pasted["initContainers"][0]["restartPolicy"], "Always");
}

#[tokio::test(flavor = "multi_thread")]
async fn injection_only_adds_and_annotations_stay_data() {
    let namespace = namespace_with_chart().await;
    assert_injection_only_adds(&namespace);
    assert_annotations_configure_the_sidecar(&namespace);
    assert_bad_annotations_draw_a_warning(&namespace);

    let limits = json!({"cpu": "1", "memory": "1Gi"});
    let container = json!({"name": "app", "image": "x", "resources": {"limits": limits}});
    let guaranteed = admit(&namespace, json!({"spec": {"containers": [container]}}));
    assert_eq!(guaranteed.pod["status"]["qosClass"], "Guaranteed");
}

fn assert_injection_only_adds(namespace: &Namespace) {
    let own_spec = json!({
        "automountServiceAccountToken": false,
        "initContainers": [{"name": "init", "image": "x"}],
        "volumes": [{"name": "v", "emptyDir": {}}],
    });
    let unlabelled = json!({"labels": {"ringway.dev/inject": null}});
    let plain = admit(namespace, json!({"metadata": unlabelled, "spec": own_spec}));
    let injected = admit(namespace, json!({"spec": own_spec}));
    assert_eq!(injected.sidecar()["args"][1], "--ring=cache");

    let mut spec = injected.pod["spec"].clone();
    let injected_again = admit(namespace, json!({"spec": spec}));
    assert_eq!(
        injected_again.pod["spec"], spec,
        "a second pass changes nothing"
    );

    spec["initContainers"].as_array_mut().unwrap().remove(0);
    spec["volumes"].as_array_mut().unwrap().pop();
    assert_eq!(spec, plain.pod["spec"]);
}

fn assert_annotations_configure_the_sidecar(namespace: &Namespace) {
    let annotations = json!({
        "ringway.dev/proxy-port": "9000",
        "ringway.dev/admin-port": "9001",
        "ringway.dev/cpu-request": "2",
        "ringway.dev/memory-limit": "24Mi",
    });
    let admitted = admit_annotated(namespace, annotations);
    assert_eq!(admitted.warning, "");

    let sidecar = admitted.sidecar();
    assert_eq!(sidecar["args"][2], "--listen=127.0.0.1:9000");
    assert_eq!(sidecar["startupProbe"]["httpGet"]["port"], 9001);
    let amounts = json!({"cpu": "2", "memory": "24Mi"});
    assert_eq!(
        sidecar["resources"],
        json!({"requests": amounts, "limits": amounts})
    );
}

fn assert_bad_annotations_draw_a_warning(namespace: &Namespace) {
    let default = admit(namespace, json!({}));
    let annotations = json!({
        "ringway.dev/proxy-port": "$(RINGWAY_POD) --access-log",
        "ringway.dev/cpu-limit": "lots",
    });
    let ignored = admit_annotated(namespace, annotations);
    assert_eq!(ignored.sidecar()["args"], default.sidecar()["args"]);
    assert_eq!(
        ignored.sidecar()["resources"],
        default.sidecar()["resources"]
    );
    let expected = "ringway.dev/proxy-port, ringway.dev/cpu-limit is ignored";
    assert!(ignored.warning.contains(expected), "{}", ignored.warning);

    let clash = admit_annotated(namespace, json!({"ringway.dev/proxy-port": "7701"}));
    assert!(
        clash.warning.contains("must all differ"),
        "{}",
        clash.warning
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn confined_to_roles_the_operator_works_and_a_sidecar_can_only_read_its_ring() {
    let namespace = namespace_with_chart().await;
    let as_operator = namespace.as_account("ringway");
    let _kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&as_operator);
    create_ring(&namespace, 1, json!({})).await;
    let message = namespace
        .wait_for_condition("MembersValid", "PodLabelsOnly")
        .await;
    assert!(message.contains("may not read Nodes"), "{message}");
    let mut kubectl = as_operator.command("kubectl");
    let refusal = stderr(kubectl.args(["get", "configmaps", "-n", "default"]), b"");
    assert!(refusal.contains("Forbidden"), "{refusal}");

    namespace
        .apply(json!({"kind": "ConfigMap", "metadata": {"name": "private"}}))
        .await;
    let as_pod = namespace.as_account("default");
    assert_eq!(as_pod.sidecar().await.get("k").await.status, 200);
    for line in [
        "kubectl get configmap private",
        "kubectl get configmaps",
        "kubectl get pods",
        "kubectl delete configmap cache-ring",
        "kubectl label configmap cache-endpoints a=b",
        "kubectl create configmap x",
    ] {
        let refusal = as_pod.run_failing(line);
        assert!(refusal.contains("forbidden"), "{line}: {refusal}");
    }
}
