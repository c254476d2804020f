//! What users may do with Rings, and the NetworkPolicy recipe.

use crate::support::cluster::namespace::Namespace;
use crate::support::process::{ROOT, output, stdout};
use crate::support::wait::eventually;
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn rings_are_in_the_view_edit_and_admin_roles() {
    let namespace = Namespace::new().await;
    namespace.apply_chart("--set aggregateRoles=true,injection.enabled=false");
    let can = |user: &str, request: &str| {
        let line = format!("kubectl auth can-i {request} --as {user}");
        output(&mut namespace.command_line(&line), b"").stdout == b"yes\n"
    };

    for (role, verb) in [("view", "list"), ("edit", "create"), ("admin", "delete")] {
        let group = "rbac.authorization.k8s.io";
        let binding = json!({
            "kind": "RoleBinding",
            "metadata": {"name": role},
            "roleRef": {"apiGroup": group, "kind": "ClusterRole", "name": role},
            "subjects": [{"apiGroup": group, "kind": "User", "name": role}],
        });
        namespace.apply(binding).await;
        eventually(&format!("{role} may {verb} Rings"), async || {
            can(role, &format!("{verb} rings"))
        })
        .await;
    }
    assert!(!can("view", "patch rings"));
    assert!(!can("admin", "patch rings --subresource status"));
}

/// Nothing here enforces NetworkPolicies.
#[tokio::test(flavor = "multi_thread")]
async fn the_api_server_accepts_the_network_policies() {
    let (own, other) = (Namespace::new().await, Namespace::new().await);
    let recipe = std::fs::read_to_string(format!("{ROOT}/examples/network-policy.yaml")).unwrap();
    let recipe = recipe
        .replace("namespace: default", &format!("namespace: {}", own.name))
        .replace("namespace: ringway", &format!("namespace: {}", own.name))
        .replace("namespace: shop", &format!("namespace: {}", other.name));

    let mut kubectl = own.command("kubectl");
    kubectl.args(["create", "--warnings-as-errors", "-f", "-"]);
    let created = stdout(&mut kubectl, recipe.as_bytes());
    assert_eq!(created.lines().count(), 5, "{created}");

    let members = own.run_json("kubectl get networkpolicy store-members");
    for rule in members["spec"]["ingress"].as_array().unwrap() {
        assert_eq!(rule["ports"], json!([{"port": 7702, "protocol": "TCP"}]));
    }
}
