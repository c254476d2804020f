//! What `charts/ringway-gateway` renders. `tests/nodes` runs it with real pods.

use crate::support::cluster::control_plane::tool;
use crate::support::cluster::namespace::Namespace;
use crate::support::process::{ringway, stderr, stdout};
use serde_json::{Value, json};
use std::process::Command;

fn helm_template() -> Command {
    let mut helm = tool("helm");
    helm.args(["template", "chat", "charts/ringway-gateway", "-f", "-"]);
    helm
}

/// The object of this kind, or null.
fn rendered(values: Value, kind: &str) -> Value {
    let text = stdout(&mut helm_template(), values.to_string().as_bytes());
    let objects: Vec<Value> = serde_saphyr::from_multiple(&text).unwrap();
    let found = objects.into_iter().find(|object| object["kind"] == kind);
    found.unwrap_or_default()
}

#[tokio::test]
async fn it_installs_in_a_restricted_namespace_with_no_warning() {
    let namespace = Namespace::new().await;
    let name = &namespace.name;
    namespace.run(&format!(
        "kubectl label namespace {name} pod-security.kubernetes.io/warn=restricted"
    ));
    let manifests = namespace
        .run("helm template chat charts/ringway-gateway --set ring=chat,ingress.enabled=true");
    let mut apply = namespace.command_line("kubectl apply --warnings-as-errors -o name -f -");
    let created = stdout(&mut apply, manifests.as_bytes());

    let kinds: Vec<&str> = created
        .lines()
        .filter_map(|it| it.split(['.', '/']).next())
        .collect();
    assert_eq!(
        kinds,
        [
            "poddisruptionbudget",
            "serviceaccount",
            "service",
            "deployment",
            "ingress"
        ]
    );
}

#[test]
fn values_stay_as_they_were_written_and_the_binary_knows_each_flag() {
    let values = json!({
        "ring": 20261225,
        "image": {"tag": 20261225},
        "showMembers": true,
        "cookieAttributes": "Path=/a: $(HOME) #",
        "args": ["--workers=1"],
    });
    let pod = &rendered(values, "Deployment")["spec"]["template"];
    assert_eq!(pod["metadata"]["labels"]["ringway.dev/inject"], "20261225");
    let container = &pod["spec"]["containers"][0];
    assert_eq!(container["image"], "localhost/ringway:20261225");

    let arguments: Vec<String> = serde_json::from_value(container["args"].clone()).unwrap();
    assert!(arguments.contains(&"--cookie-attributes=Path=/a: $$(HOME) #".to_owned()));
    let mut proxy = ringway();
    proxy.args(arguments.iter().filter(|it| !it.starts_with("--listen")));
    proxy.args([
        "--listen=127.0.0.1:0",
        "--admin-listen=127.0.0.1:0",
        "--kubeconfig=absent",
    ]);
    let complaint = stderr(&mut proxy, b"");
    assert!(complaint.contains("cannot find a cluster"), "{complaint}");
}

#[test]
fn a_route_leads_to_the_service() {
    let route = json!({"enabled": true, "parentRefs": [{"name": "public"}]});
    let values = json!({"ring": "chat", "service": {"port": 8080}, "httpRoute": route});
    let backend = &rendered(values, "HTTPRoute")["spec"]["rules"][0]["backendRefs"][0];
    assert_eq!(*backend, json!({"name": "chat-gateway", "port": 8080}));
}

#[test]
fn values_that_cannot_work_are_refused() {
    let complaint = |values: Value| stderr(&mut helm_template(), values.to_string().as_bytes());
    let orphan = json!({"ring": "chat", "httpRoute": {"enabled": true}});
    assert!(complaint(orphan).contains("httpRoute.parentRefs"));
    let long_tag = json!({"ring": "chat", "image": {"tag": u64::MAX}});
    assert!(complaint(long_tag).contains("put it in quotes"));
    assert!(complaint(json!({})).contains("--set ring=NAME"));
}

#[test]
fn a_single_pod_has_no_budget() {
    assert!(
        rendered(
            json!({"ring": "chat", "replicas": 1}),
            "PodDisruptionBudget"
        )
        .is_null()
    );
}
