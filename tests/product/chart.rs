//! The chart on a real API server: its values, its RBAC and its injection.

mod admission;
mod equality;
mod inject_files;
mod limit_ranges;
mod permissions;
mod pre_stop;
mod samples;
mod values;

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::create_ring;
use crate::support::process::stderr;
use admission::{admit, admit_annotated, namespace_with_chart};
use serde_json::json;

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
    assert_eq!(admitted.warning(), "");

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
    assert!(
        ignored.warning().contains(expected),
        "{}",
        ignored.warning()
    );

    let clash = admit_annotated(namespace, json!({"ringway.dev/proxy-port": "7701"}));
    assert!(
        clash.warning().contains("must all differ"),
        "{}",
        clash.warning()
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
