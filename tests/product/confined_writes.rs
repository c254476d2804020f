//! The chart's admission policy, which lets the operator's account write only what Rings need.

mod refusals;

use crate::support::cluster::control_plane::tool;
use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::create_ring;
use crate::support::process::{output, stdout};
use crate::support::wait::eventually;
use serde_json::json;
use std::fs;

/// A namespace that has the chart, as the administrator and as the operator see it.
struct Installed {
    admin: Namespace,
    operator: Namespace,
}

async fn install() -> Installed {
    let admin = Namespace::new().await;
    admin.apply_chart("--set injection.enabled=false");

    let operator = admin.as_account("ringway");
    eventually("the policy applies", async || {
        let mut create = operator.command_line("kubectl create configmap x --dry-run=server");
        let refusal = output(&mut create, b"").stderr;
        String::from_utf8_lossy(&refusal).contains("the Ringway operator may")
    })
    .await;
    Installed { admin, operator }
}

#[test]
fn the_policy_is_on_unless_the_value_is_false() {
    let has_policy = |flags: &str| {
        let mut helm = tool("helm");
        helm.args(["template", "ringway", "charts/ringway"]);
        stdout(helm.args(flags.split(' ')), b"").contains("ringway.default.writes")
    };
    assert!(has_policy("-n default --kube-version 1.33.0"));
    // Helm removes a value that is set to null, so this is an upgrade that reuses old values.
    assert!(has_policy("-n default --set confineWrites=null"));
    assert!(!has_policy("-n default --set confineWrites=false"));
}

async fn part_names(namespace: &Namespace) -> Vec<String> {
    let config_maps = namespace.list("ConfigMap").await;
    config_maps
        .iter()
        .map(|config_map| config_map["metadata"]["name"].as_str().unwrap().to_owned())
        .filter(|name| name.starts_with("cache-ring-"))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_operator_still_spills_a_table_and_deletes_its_old_parts() {
    let Installed { admin, operator } = install().await;
    let _kubelet = FakeKubelet::start(&admin);
    let _operator = Operator::start(&operator);
    create_ring(&admin, 3, json!({"rebalance": {"maxMoves": "100%"}})).await;
    let sidecar = admin.as_account("default").sidecar().await;

    admin.edit_spec(json!({"partitions": 1 << 20})).await;
    sidecar
        .wait_for_status("the sidecar has the large table", |status| {
            status["partitions"] == 1 << 20
        })
        .await;
    let old_parts = part_names(&admin).await;
    assert!(!old_parts.is_empty());

    admin.set_weight("a-0", "2").await;
    eventually("the old parts are deleted", async || {
        let parts = part_names(&admin).await;
        !parts.iter().any(|part| old_parts.contains(part))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_operator_still_adopts_a_backup_that_has_no_labels() {
    let Installed { admin, operator } = install().await;
    let _kubelet = FakeKubelet::start(&admin);
    let mut first_operator = Operator::start(&operator);
    create_ring(&admin, 1, json!({})).await;
    let table = admin.table().await;
    first_operator.process.terminate().await;

    for key in ["ring", "endpoints"] {
        let name = format!("cache-{key}");
        let copy = tempfile::NamedTempFile::new().unwrap();
        fs::write(&copy, admin.stored_bytes(&name, key).await.unwrap()).unwrap();
        admin.delete("ConfigMap", &name).await;
        let path = copy.path().display();
        admin.run(&format!(
            "kubectl create configmap {name} --from-file={key}={path}"
        ));
    }

    let _operator = Operator::start(&operator);
    for name in ["cache-ring", "cache-endpoints"] {
        eventually("the backup is labelled", async || {
            let adopted = admin.get("ConfigMap", name).await;
            adopted["metadata"]["labels"]["ringway.dev/ring"] == "cache"
        })
        .await;
    }
    assert!(admin.table().await == table);
    admin.scale("a", 2).await;
    admin.wait_until_balanced(4).await;
}
