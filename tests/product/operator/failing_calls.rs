//! When one of the operator's watches or writes fails, a condition and a metric say so.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::create_ring;
use crate::support::net::client;
use crate::support::wait::eventually;
use futures::future::join_all;
use serde_json::{Value, json};
use tokio::net::TcpListener;

/// A Ring with `disruption`, and an operator with the chart's account.
struct Installation {
    namespace: Namespace,
    kubelet: FakeKubelet,
    operator: Operator,
}

impl Installation {
    async fn start() -> Self {
        let namespace = Namespace::new().await;
        namespace.apply_chart("--set injection.enabled=false");

        let kubelet = FakeKubelet::start(&namespace);
        let operator = Operator::start(&namespace.as_account("ringway"));
        create_ring(&namespace, 1, json!({"disruption": {}})).await;
        namespace
            .wait_for_condition("DisruptionsLimited", "OneAtATime")
            .await;
        Self {
            namespace,
            kubelet,
            operator,
        }
    }

    /// Takes one verb on one resource out of the chart's Roles. Returns the Roles as they were.
    async fn forbid(&self, verb: &str, resource: &str) -> Vec<Value> {
        let roles = self.namespace.list("Role").await;
        for mut role in roles.clone() {
            for rule in role["rules"].as_array_mut().unwrap() {
                if rule["resources"] == json!([resource])
                    && rule["resourceNames"][0] != "cache-ring"
                {
                    let verbs = rule["verbs"].as_array_mut().unwrap();
                    verbs.retain(|allowed| allowed != verb);
                    verbs.push("nothing".into());
                }
            }
            self.set_rules(&role).await;
        }
        roles
    }

    async fn set_rules(&self, role: &Value) {
        let name = role["metadata"]["name"].as_str().unwrap();
        let patch = json!({"rules": role["rules"]});
        self.namespace.patch("Role", name, patch).await;
    }

    async fn wait_for_health_metric(&self, value: u8) {
        let series = format!("condition=\"OperatorHealthy\"}} {value}");
        eventually(&series, async || {
            self.operator.metrics().await.contains(&series)
        })
        .await;
    }

    /// Has the operator write the endpoints, a table, the budget, the status and an event, for as
    /// long as it is polled.
    async fn keep_changing(&self) {
        for (pods, members) in [(2, 4), (1, 3)].into_iter().cycle() {
            self.namespace.scale("a", pods).await;
            self.namespace.wait_until_balanced(members).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_that_is_forbidden_is_reported_though_lists_still_work() {
    let resources = [
        "pods",
        "statefulsets",
        "rings",
        "configmaps",
        "poddisruptionbudgets",
    ];
    join_all(resources.map(async |resource| {
        let installation = Installation::start().await;
        let namespace = &installation.namespace;
        let roles = installation.forbid("watch", resource).await;

        let message = namespace
            .wait_for_condition("OperatorHealthy", "Refused")
            .await;
        assert!(message.contains(&format!("watch {resource}")), "{message}");
        installation.wait_for_health_metric(0).await;
        let admin = installation.operator.admin().await;
        assert!(client::metric(admin, "ringway_operator_watch_age_seconds").await > 0.0);

        for role in &roles {
            installation.set_rules(role).await;
        }
        namespace
            .wait_for_condition("OperatorHealthy", "Working")
            .await;
        namespace.wait_for_condition("Ready", "Published").await;
    }))
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_is_forbidden_is_reported() {
    let writes = [
        ("update", "configmaps", "write ConfigMap"),
        (
            "update",
            "poddisruptionbudgets",
            "write PodDisruptionBudget",
        ),
        ("create", "events", "record an event"),
        ("update", "leases", "renew the operator's Lease"),
    ];
    join_all(writes.map(async |(verb, resource, action)| {
        let installation = Installation::start().await;
        installation.forbid(verb, resource).await;

        let reported = installation
            .namespace
            .wait_for_condition("OperatorHealthy", "Refused");
        tokio::select! {
            message = reported => assert!(message.contains(action), "{message}"),
            () = installation.keep_changing() => {}
        }
    }))
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_status_that_cannot_be_written_shows_in_an_event_and_holds_up_no_address() {
    let installation = Installation::start().await;
    let namespace = &installation.namespace;
    let sidecar = namespace.sidecar().await;
    installation.forbid("patch", "rings/status").await;
    eventually("the right is gone", async || {
        let asked = "kubectl auth can-i patch rings --subresource status";
        let mut command = namespace.as_account("ringway").command_line(asked);
        !command.output().unwrap().status.success()
    })
    .await;

    installation.kubelet.set_ready("a-0", false).await;
    namespace
        .wait_for_event("Refused", "write the Ring's status")
        .await;
    installation.wait_for_health_metric(0).await;

    installation.kubelet.set_ready("b-0", false).await;
    sidecar
        .wait_for_status("b-0 is down", |status| status["members"][1]["up"] == false)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_that_hang_in_a_webhook_and_then_fail_there_are_reported() {
    let installation = Installation::start().await;
    let namespace = &installation.namespace;
    let silent_webhook = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let webhook = json!({
        "name": "silent.ringway.dev",
        "clientConfig": {"url": format!("https://{}", silent_webhook.local_addr().unwrap())},
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace.name}},
        "rules": [{
            "apiGroups": [""],
            "apiVersions": ["v1"],
            "operations": ["UPDATE"],
            "resources": ["configmaps"],
        }],
        "timeoutSeconds": 30,
        "sideEffects": "None",
        "admissionReviewVersions": ["v1"],
    });
    let kind = "ValidatingWebhookConfiguration";
    let metadata = json!({"name": namespace.name});
    namespace
        .apply(json!({"kind": kind, "metadata": metadata, "webhooks": [webhook]}))
        .await;

    tokio::select! {
        _ = namespace.wait_for_condition("Ready", "ApiFailing") => {}
        () = installation.keep_changing() => {}
    }
    installation.wait_for_health_metric(0).await;

    drop(silent_webhook);
    namespace
        .wait_for_status("the 500 is named", |status| {
            status.to_string().contains("answered 500")
        })
        .await;
    namespace.delete(kind, &namespace.name).await;
    namespace.wait_for_condition("Ready", "Published").await;
}
