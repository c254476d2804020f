//! Each object and pod is used, or is counted under its real reason.

use super::{account, member_names, note, plan, plan_error};
use crate::support::manifests::weight_patch;
use crate::support::manifests::{ZONE, merged, readiness_patch, ready_pods, ring, stateful_set};
use crate::support::process::{self, ringway, stderr, stdout};
use serde_json::{Value, json};

fn in_namespace(object: Value, namespace: &str) -> Value {
    merged(object, json!({"metadata": {"namespace": namespace}}))
}

/// For each way in which a Ready pod can fail to be a member: a patch, the reason, and its words.
fn obstacles() -> Vec<(Value, &'static str, &'static str)> {
    let metadata = |fields: Value| json!({"metadata": fields});
    let deleted = metadata(json!({"deletionTimestamp": "2030-01-01T00:00:00Z"}));
    vec![
        (readiness_patch(false), "NotReady", "not Ready"),
        (deleted, "Terminating", "terminating"),
        (
            json!({"status": {"phase": "Failed"}}),
            "Finished",
            "finished",
        ),
        (json!({"status": null}), "NoStatus", "without a status"),
        (
            weight_patch("heavy"),
            "InvalidWeight",
            "with an invalid weight",
        ),
        (
            json!({"spec": {"containers": []}}),
            "MissingPort",
            "without the Ring's port",
        ),
        (
            metadata(json!({"labels": {"app": "Cache"}})),
            "NearlySelected",
            "not selected, only",
        ),
        (
            metadata(json!({"labels": {"app": "web"}})),
            "NotSelected",
            "not selected by",
        ),
        (
            metadata(json!({"namespace": "trial"})),
            "OtherNamespace",
            "in another namespace",
        ),
    ]
}

#[test]
fn with_no_member_both_commands_give_the_real_reason() {
    for (patch, reason, words) in obstacles() {
        let mut objects = vec![in_namespace(ring(json!({})), "live")];
        objects.extend(
            ready_pods(3)
                .into_iter()
                .map(|pod| merged(pod, patch.clone())),
        );
        let input = json!(objects).to_string();
        let expected = format!("Pods: 3 {words}");

        let step = plan(&input);
        assert_eq!(account(&step, "pods"), format!("{reason} 3"));
        assert!(note(&step, "NoMembers").contains(&expected), "{step}");
        let complaint = stderr(ringway().args(["compare", "-f", "-"]), input.as_bytes());
        assert!(complaint.contains(&expected), "{complaint}");
    }
    let no_pods = plan(ring(json!({})).to_string());
    assert!(note(&no_pods, "NoMembers").contains("has no Pod"));
}

#[test]
fn each_object_is_counted_once_and_both_commands_agree() {
    let mut pods = ready_pods(5);
    pods[3] = merged(pods[3].take(), weight_patch("0"));
    let owner = json!({"kind": "StatefulSet", "name": "m", "controller": true});
    pods[4]["metadata"]["ownerReferences"] = json!([owner]);
    let node = |name: &str| json!({"kind": "Node", "metadata": {"name": name}});
    let other_ring = json!({"kind": "Ring", "metadata": {"name": "mistaken"}});
    let input = json!([
        [ring(json!({})), ring(json!({})), other_ring],
        [node("node-m-0"), node("node-m-0"), node("idle")],
        [stateful_set("m", 4), in_namespace(stateful_set("m", 9), "trial")],
        [{"kind": "Service"}, {"kind": "AllowList", "metadata": {"name": "a"}}],
        {"Pulled": "chart"},
        pods,
        pods[0],
    ])
    .to_string();
    let command = |name: &str| {
        let mut command = ringway();
        command.args(["-n", "live", name, "--ring", "cache", "-f", "-"]);
        command
    };

    let step = process::json(&mut command("plan"), input.as_bytes());
    assert_eq!(account(&step, "files"), "Used 1");
    assert_eq!(
        account(&step, "objects"),
        "Used 3, OtherNamespace 1, Repeated 2, NoPods 1, OtherRing 1, OtherKind 2, NotKubernetes 1"
    );
    assert_eq!(
        account(&step, "pods"),
        "Used 3, ZeroWeight 1, ScaledDown 1, Repeated 1"
    );
    let comparison = process::json(&mut command("compare"), input.as_bytes());
    assert_eq!(comparison["input"], step["input"]);

    let text = stdout(&mut command("plan"), input.as_bytes());
    assert!(
        text.contains("of another kind (Service, AllowList)"),
        "{text}"
    );
    assert!(
        text.contains("beyond a StatefulSet's replicas (m-4)"),
        "{text}"
    );
}

#[test]
fn pods_of_two_namespaces_are_never_merged() {
    let mut pods = ready_pods(5);
    for (pod, namespace) in pods
        .iter_mut()
        .zip(["live", "Live", "live ", "trial", "trial"])
    {
        pod["metadata"]["namespace"] = namespace.into();
    }
    let anywhere = json!([ring(json!({})), pods]).to_string();
    let plan_in = |namespace: &str, input: &str| {
        process::json(
            ringway().args(["plan", "-f", "-", "-n", namespace]),
            input.as_bytes(),
        )
    };

    assert!(plan_error(&anywhere).contains("several (live, trial); pick one with -n"));
    let step = plan_in("trial", &anywhere);
    assert_eq!(member_names(&step), ["m-3", "m-4"]);
    assert_eq!(step["input"]["namespace"], "trial");
    assert_eq!(account(&step, "pods"), "Used 2, OtherNamespace 3");
    assert!(note(&step, "OtherNamespaces").contains("pods in live"));

    let live_ring = in_namespace(ring(json!({})), "live");
    let trial_ring = in_namespace(ring(json!({"replicas": 1})), "trial");
    assert_eq!(
        member_names(&plan(json!([live_ring, pods]).to_string())).len(),
        3
    );
    let both = json!([live_ring, trial_ring, pods]).to_string();
    assert!(plan_error(&both).contains("several Rings (live/cache in standard input, trial/"));
    assert_eq!(plan_in("trial", &both)["replicas"], 1);
}

#[test]
fn a_node_that_was_not_given_is_not_said_to_lack_a_label() {
    let without_zone = |pod| merged(pod, json!({"metadata": {"labels": {ZONE: null}}}));
    let pods: Vec<Value> = ready_pods(2).into_iter().map(without_zone).collect();
    let node = json!({"kind": "Node", "metadata": {"name": "node-m-0"}});
    let input = json!([ring(json!({})), pods, node]).to_string();

    for command in ["plan", "compare"] {
        let text = stdout(ringway().args([command, "-f", "-"]), input.as_bytes());
        let lacks = format!("pod m-0 has no {ZONE} label, nor has its Node");
        let not_given = format!("pod m-1 has no {ZONE} label, and its Node node-m-1 was not given");
        assert!(text.contains(&lacks) && text.contains(&not_given), "{text}");
    }
}

#[test]
fn a_namespace_flag_that_is_set_aside_is_noted() {
    let mut objects = vec![ring(json!({}))];
    objects.extend(ready_pods(3));
    let live: Vec<Value> = objects
        .into_iter()
        .map(|it| in_namespace(it, "live"))
        .collect();

    let mut command = ringway();
    command.args(["plan", "-f", "-", "-n", "trial"]);
    let step = process::json(&mut command, json!(live).to_string().as_bytes());
    assert!(note(&step, "OtherNamespaces").starts_with("-n names trial"));
}

#[test]
fn a_selected_workload_that_cannot_stand_for_its_pods_is_the_reason_given() {
    let kind = json!({"apiVersion": "apps/v1", "kind": "DaemonSet"});
    let daemon_set = merged(stateful_set("a", 1), kind);

    let alone = plan(json!([ring(json!({})), daemon_set]).to_string());
    assert!(note(&alone, "NoMembers").contains("(DaemonSet.apps); give the pods"));
    let with_pods = plan(json!([ring(json!({})), daemon_set, ready_pods(3)]).to_string());
    assert_eq!(account(&with_pods, "objects"), "Used 1, OtherKind 1");
}

#[test]
fn kubectls_table_is_refused_with_advice() {
    let complaint = plan_error("NAME   READY\nm-0    1/1\n");
    assert!(complaint.contains("add -o yaml"), "{complaint}");
}
