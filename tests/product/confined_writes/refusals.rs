//! Single writes under the operator's account: which the policy admits, and what it says of others.

use super::{Installed, install};
use crate::support::manifests::{fast_ring, merged};
use crate::support::process::{output, stdout};
use crate::support::wait::eventually;
use serde_json::{Value, json};

const RBAC: &str = "rbac.authorization.k8s.io";
const PART: &str = "cache-ring-0123456789abcdef-1";
const NOT_THE_RINGS: &str = "does not belong to the Ring";

impl Installed {
    fn create_as_admin(&self, object: &Value) {
        let mut create = self.admin.command_line("kubectl create -f -");
        stdout(&mut create, object.to_string().as_bytes());
    }

    /// Makes one write as the operator, as a dry run.
    fn attempt(&self, verb: &str, object: &Value) -> Result<(), String> {
        let line = format!("kubectl {verb} --dry-run=server -f -");
        let mut kubectl = self.operator.command_line(&line);
        let ended = output(&mut kubectl, object.to_string().as_bytes());
        if ended.status.success() {
            return Ok(());
        }
        Err(String::from_utf8(ended.stderr).unwrap())
    }

    #[track_caller]
    fn assert_admits(&self, verb: &str, object: &Value) {
        assert_eq!(self.attempt(verb, object), Ok(()), "{verb} {object}");
    }

    #[track_caller]
    fn assert_refuses(&self, verb: &str, object: &Value, why: &str) {
        let result = self.attempt(verb, object);
        let says_why = matches!(&result, Err(refusal) if refusal.contains(why));
        assert!(says_why, "{verb} {object}: {result:?}");
    }
}

/// An object with the label of the Ring `cache`.
fn labelled(api_version: &str, kind: &str, name: &str, fields: Value) -> Value {
    let metadata = json!({"name": name, "labels": {"ringway.dev/ring": "cache"}});
    let object = json!({"apiVersion": api_version, "kind": kind, "metadata": metadata});
    merged(object, fields)
}

fn unlabelled(object: &Value) -> Value {
    merged(object.clone(), json!({"metadata": {"labels": null}}))
}

fn config_map(name: &str, key: &str) -> Value {
    labelled(
        "v1",
        "ConfigMap",
        name,
        json!({"binaryData": {key: "AAAA"}}),
    )
}

fn text_config_map(name: &str, key: &str, text: &str) -> Value {
    labelled("v1", "ConfigMap", name, json!({"data": {key: text}}))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_config_map_needs_a_rings_name_label_and_keys() {
    let chart = install().await;
    let table = config_map("cache-ring", "ring");
    let extras = json!({"metadata": {"labels": {"a": "b"}, "annotations": {"c": "d"}}});
    let listing = json!({"checksum": "0123456789abcdef", "count": 2}).to_string();
    let of_odd_name = json!({"metadata": {"labels": {"ringway.dev/ring": "a.b-ring"}}});
    for admitted in [
        merged(table.clone(), extras),
        text_config_map("cache-ring", "parts", &listing),
        config_map("cache-endpoints", "endpoints"),
        config_map(PART, "part"),
        merged(config_map("a.b-ring-ring", "ring"), of_odd_name),
    ] {
        chart.assert_admits("create", &admitted);
    }

    let with_a_setting = merged(table.clone(), json!({"data": {"setting": "new"}}));
    for (refused, why) in [
        (config_map("cache", "ring"), "its name ends in"),
        (config_map("cache-ring-abc-1", "part"), "its name ends in"),
        (unlabelled(&table), "ringway.dev/ring=cache"),
        (config_map("users-ring", "ring"), "ringway.dev/ring=users"),
        (config_map("cache-ring", "part"), "only binaryData.ring"),
        (with_a_setting, "only binaryData.ring"),
        (text_config_map(PART, "parts", &listing), "binaryData.part"),
    ] {
        chart.assert_refuses("create", &refused, why);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_existing_config_map_needs_a_rings_label_owner_or_shape() {
    let chart = install().await;
    let ring = chart.admin.apply(fast_ring(json!({}))).await;
    let owner = json!({
        "apiVersion": ring["apiVersion"],
        "kind": "Ring",
        "name": "cache",
        "uid": ring["metadata"]["uid"],
    });
    let owned = json!({"metadata": {"ownerReferences": [owner]}});
    let edited = text_config_map("cache-endpoints", "setting", "old");
    let endpoints = config_map("cache-endpoints", "endpoints");

    for existing in [
        edited.clone(),
        merged(unlabelled(&edited), owned),
        unlabelled(&endpoints),
    ] {
        chart.create_as_admin(&existing);
        chart.assert_admits("replace", &endpoints);
        chart.assert_admits("delete", &endpoints);
        chart.admin.delete("ConfigMap", "cache-endpoints").await;
    }

    let empty = labelled("v1", "ConfigMap", PART, json!({}));
    let bicycle = text_config_map("cache-ring", "parts", "bell, chain");
    for (theirs, written) in [
        (edited, endpoints),
        (empty, config_map(PART, "part")),
        (bicycle, config_map("cache-ring", "ring")),
    ] {
        chart.create_as_admin(&unlabelled(&theirs));
        chart.assert_refuses("replace", &written, NOT_THE_RINGS);
        chart.assert_refuses("delete", &written, NOT_THE_RINGS);
    }
}

fn role(name: &str, rule_patch: Value) -> Value {
    let rule = json!({
        "apiGroups": [""],
        "resources": ["configmaps"],
        "resourceNames": ["cache-ring", "cache-endpoints", PART],
        "verbs": ["get", "list", "watch"],
    });
    let rules = json!({"rules": [merged(rule, rule_patch)]});
    labelled(&format!("{RBAC}/v1"), "Role", name, rules)
}

fn binding(role_name: &str, group: &str) -> Value {
    let fields = json!({
        "roleRef": {"apiGroup": RBAC, "kind": "Role", "name": role_name},
        "subjects": [{"apiGroup": RBAC, "kind": "Group", "name": group}],
    });
    let api_version = format!("{RBAC}/v1");
    labelled(&api_version, "RoleBinding", "cache-ring-reader", fields)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_may_only_let_a_namespace_read_one_ring() {
    let chart = install().await;
    let reader = role("cache-ring-reader", json!({}));
    chart.assert_admits("create", &reader);
    chart.assert_refuses("create", &role("reader", json!({})), "its name ends in");
    for wider in [
        json!({"verbs": ["get", "update"]}),
        json!({"resources": ["pods"]}),
        json!({"resourceNames": null}),
        json!({"resourceNames": []}),
        json!({"resourceNames": ["cache-ring", "users-ring"]}),
        json!({"resourceNames": ["cache-ring-settings"]}),
    ] {
        let refused = role("cache-ring-reader", wider);
        chart.assert_refuses("create", &refused, "may grant only");
    }

    let accounts = format!("system:serviceaccounts:{}", chart.admin.name);
    let readers = binding("cache-ring-reader", &accounts);
    let everyone = binding("cache-ring-reader", "system:serviceaccounts");
    chart.create_as_admin(&unlabelled(&reader));
    chart.create_as_admin(&role("editor", json!({"verbs": ["update"]})));
    chart.assert_admits("replace", &reader);
    chart.assert_admits("create", &readers);
    chart.assert_refuses("create", &everyone, "may bind only");
    let with_group = |group: &str| {
        let mut both = readers.clone();
        let subjects = both["subjects"].as_array_mut().unwrap();
        subjects.push(json!({"apiGroup": RBAC, "kind": "Group", "name": group}));
        both
    };
    chart.assert_admits("create", &with_group("system:serviceaccounts:shop"));
    chart.assert_refuses(
        "create",
        &with_group("system:authenticated"),
        "may bind only",
    );
    chart.assert_refuses("create", &binding("editor", &accounts), "may bind only");

    chart.admin.delete("Role", "cache-ring-reader").await;
    let theirs = role("cache-ring-reader", json!({"resources": ["pods"]}));
    chart.create_as_admin(&unlabelled(&theirs));
    chart.create_as_admin(&unlabelled(&everyone));
    chart.assert_refuses("replace", &reader, NOT_THE_RINGS);
    chart.assert_refuses("replace", &readers, NOT_THE_RINGS);
}

fn budget(name: &str) -> Value {
    let spec = json!({"minAvailable": 1, "selector": {"matchLabels": {"app": "cache"}}});
    labelled(
        "policy/v1",
        "PodDisruptionBudget",
        name,
        json!({"spec": spec}),
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disruption_budget_needs_a_rings_name_and_label() {
    let chart = install().await;
    // So that only the policy can refuse, whichever verbs the chart grants.
    let admin = &chart.admin;
    admin.run("kubectl create role budgets --verb=* --resource=poddisruptionbudgets");
    admin.run(&format!(
        "kubectl create rolebinding budgets --role=budgets --serviceaccount={}:ringway",
        admin.name
    ));
    let own = budget("cache-ring");
    eventually("the Role applies", async || {
        chart.attempt("create", &own).is_ok()
    })
    .await;
    chart.assert_refuses("create", &budget("cache"), "its name ends in");
    chart.assert_refuses("create", &unlabelled(&own), "must label");

    chart.create_as_admin(&own);
    chart.assert_admits("replace", &own);
    chart.assert_admits("delete", &own);
    admin.run("kubectl label poddisruptionbudget cache-ring ringway.dev/ring-");
    chart.assert_refuses("replace", &own, NOT_THE_RINGS);
    chart.assert_refuses("delete", &own, NOT_THE_RINGS);
}
