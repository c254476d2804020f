//! A node that holds a whole zone's members, and the operator's leader, fails without warning.

use crate::propagation::wait_until_sidecars_are_current;
use crate::scenario::{MEMBERS, MEMBERS_PER_ZONE, Scenario};
use crate::support::cluster::control_plane::tool;
use crate::support::cluster::namespace::Namespace;
use crate::support::process::stdout;
use crate::support::wait::{eventually, eventually_some};

#[tokio::test(flavor = "multi_thread")]
async fn power_loss_on_the_leaders_node_fails_no_request() {
    let scenario = Scenario::start().await;
    let table = scenario.namespace.table().await;
    let node = Leader::find(&scenario.system).await.node;

    cluster_node("kill", &node);
    wait_until_standby_publishes_outage(&scenario, &node).await;
    cluster_node("start", &node);

    let namespace = scenario.namespace.clone();
    scenario.assert_recovers_unharmed().await;
    assert!(namespace.table().await.rows == table.rows, "replicas moved");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_cut_off_and_mended_fails_no_request() {
    let scenario = Scenario::start().await;
    let (system, namespace) = (scenario.system.clone(), scenario.namespace.clone());
    let table = namespace.table().await;
    let old_leader = Leader::find(&system).await;

    cluster_node("cut", &old_leader.node);
    wait_until_standby_publishes_outage(&scenario, &old_leader.node).await;
    let new_leader = Leader::find(&system).await;
    cluster_node("mend", &old_leader.node);

    // Unlike after a power loss, the old leader comes back with what it knew before.
    system.run("kubectl rollout status deployment/ringway --timeout=90s");
    scenario.assert_recovers_unharmed().await;
    assert!(namespace.table().await.rows == table.rows, "replicas moved");
    assert_eq!(Leader::find(&system).await.pod, new_leader.pod);
}

pub fn cluster_node(verb: &str, node: &str) {
    stdout(tool("cluster-node").args([verb, node]), b"");
}

async fn wait_until_standby_publishes_outage(scenario: &Scenario, failed_node: &str) {
    eventually("an operator on another node leads", async || {
        Leader::find(&scenario.system).await.node != failed_node
    })
    .await;
    let survivors = MEMBERS - MEMBERS_PER_ZONE;
    let namespace = &scenario.namespace;
    namespace.wait_for_field("membersUp", survivors).await;
    wait_until_sidecars_are_current(namespace).await;
    scenario.wait_for_traffic().await;
}

/// The operator that holds the Lease.
struct Leader {
    pod: String,
    node: String,
}

impl Leader {
    async fn find(system: &Namespace) -> Self {
        eventually_some("an operator leads", async || {
            let lease = system.get("Lease", "ringway").await;
            let (name, _) = lease["spec"]["holderIdentity"].as_str()?.split_once('_')?;
            let pod = system.get("Pod", name).await;
            Some(Self {
                pod: name.to_owned(),
                node: pod["spec"]["nodeName"].as_str()?.to_owned(),
            })
        })
        .await
    }
}
