//! StatefulSets and Deployments stand for their pods.

use super::{account, member_names, note, plan, plan_error};
use crate::support::manifests::{WEIGHT, ZONE, deployment, merged, ready_pods, ring, stateful_set};
use crate::support::process::{self, ROOT, ringway};
use crate::support::ring_file::RingFile;
use serde_json::{Value, json};

/// A workload whose pods have no label for their zone or their node.
fn unplaced(workload: Value, pod_spec: Value) -> Value {
    let labels = json!({ZONE: null, "kubernetes.io/hostname": null});
    let template = json!({"metadata": {"labels": labels}, "spec": pod_spec});
    merged(workload, json!({"spec": {"template": template}}))
}

#[test]
fn a_template_gives_its_pods_their_names_weights_and_zones() {
    let mut by_selector = unplaced(
        stateful_set("a", 2),
        json!({"nodeSelector": {ZONE: "east"}}),
    );
    by_selector["spec"]["ordinals"] = json!({"start": 5});
    by_selector["spec"]["template"]["metadata"]["labels"][WEIGHT] = 2.into();
    let in_west =
        json!({"matchExpressions": [{"key": ZONE, "operator": "In", "values": ["west"]}]});
    let required =
        json!({"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [in_west]}});
    let by_affinity = unplaced(
        deployment("b", 1),
        json!({"affinity": {"nodeAffinity": required}}),
    );
    let anywhere = unplaced(stateful_set("c", 1), json!({}));

    // A chart's test has the application's labels, and other workloads may have anything.
    let test_pod = merged(ready_pods(1).remove(0), json!({"status": null}));
    let unrelated = merged(
        deployment("web", 9),
        json!({"spec": {"template": {"metadata": null}}}),
    );
    let unfilled = merged(
        deployment("jobs", 1),
        json!({"spec": {"replicas": "${REPLICAS}"}}),
    );

    let step = plan(
        json!([
            ring(json!({})),
            by_selector,
            by_affinity,
            anywhere,
            stateful_set("d", 0),
            test_pod,
            unrelated,
            unfilled
        ])
        .to_string(),
    );
    assert_eq!(member_names(&step), ["a-5", "a-6", "b-pod-0", "c-0"]);
    assert_eq!(step["members"][1]["weight"], 2.0);
    assert_eq!(step["members"][1]["domain"], json!(["east", "node-of-a-6"]));
    assert_eq!(step["members"][2]["domain"][0], "west");
    assert_eq!(step["members"][3]["domain"][0], "");

    assert_eq!(account(&step, "pods"), "UsedFromTemplate 4, NoStatus 1");
    assert_eq!(
        account(&step, "objects"),
        "Used 4, NotSelected 1, NoPods 1, Unreadable 1"
    );
    assert!(note(&step, "PodsFromTemplates").contains(&format!("{ZONE} is left to the scheduler")));
    assert!(note(&step, "Unreadable").contains("spec.replicas"));
}

#[test]
fn no_pod_is_made_up_beside_real_ones() {
    let live_without_pods = merged(deployment("b", 2), json!({"metadata": {"uid": "1"}}));
    let input = json!([
        ring(json!({})),
        stateful_set("m", 3),
        live_without_pods,
        ready_pods(1)
    ]);
    let step = plan(input.to_string());
    assert_eq!(member_names(&step), ["m-0"]);
    assert_eq!(account(&step, "objects"), "Used 2, PodsGiven 1");
    assert!(note(&step, "PodsNotGiven").contains("Deployment b wants 2 pods, and has 0"));
}

#[test]
fn a_rendered_stateful_set_keeps_the_places_that_its_pods_had() {
    let mut file = RingFile::new(json!({}), ready_pods(6));
    file.pods = vec![unplaced(stateful_set("m", 6), json!({}))];
    let step = file.plan(&[]);
    assert_eq!(step["moves"], 0);
    assert_eq!(step["members"][4]["domain"], json!(["b", "node-m-4"]));
}

#[test]
fn a_workload_that_cannot_stand_for_its_pods_says_why() {
    let huge = json!([ring(json!({})), deployment("a", 4_000_000_000)]);
    assert!(plan_error(huge.to_string()).contains("a ring can have 20000 members"));

    let ports = json!([{"containerPort": "${PORT}"}]);
    let unfilled = unplaced(
        stateful_set("a", 1),
        json!({"containers": [{"ports": ports}]}),
    );
    let complaint = plan_error(json!([ring(json!({})), unfilled]).to_string());
    assert!(
        complaint.contains("StatefulSet a: spec.template.spec"),
        "{complaint}"
    );
}

#[test]
fn the_examples_can_be_planned_before_they_are_applied() {
    for example in ["cache", "store", "rooms", "sessions.yaml"] {
        let path = format!("{ROOT}/examples/{example}");
        let step = process::json(ringway().args(["plan", "-f", &path]), b"");
        let members = member_names(&step).len();
        assert!(members >= 2, "{example}");
        assert!(account(&step, "pods").starts_with(&format!("UsedFromTemplate {members}")));
    }
}
