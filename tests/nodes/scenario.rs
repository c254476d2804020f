//! A ring in three zones, under traffic that needs a majority of each partition's replicas.
//!
//! | node | at the start |
//! |---|---|
//! | `a1`, `b1` | three members and an operator each |
//! | `a2`, `b2` | nothing, so that a drained member has somewhere to go in its zone |
//! | `c1` | three members and the client; no test disturbs it |

use crate::helpers::{BUSYBOX, Installation, expose_sidecar, install};
use crate::majorities::MajorityWatch;
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::control_plane::ControlPlane;
use crate::support::cluster::namespace::Namespace;
use crate::support::net::load::{Load, LoadShape};
use serde_json::{Value, json};

const ZONES: [&str; 3] = ["a", "b", "c"];
/// More than two, so that after the first has gone, several can still go together.
pub const MEMBERS_PER_ZONE: usize = 3;
pub const MEMBERS: usize = ZONES.len() * MEMBERS_PER_ZONE;
/// Enough that each member leads some of their keys.
const REQUESTS_TO_REACH_EVERY_MEMBER: usize = 60;

/// Answers 200 to any method, which busybox does only through CGI. It then closes the connection,
/// and a write would be lost on it if the answer did not say so.
const MEMBER_SCRIPT: &str = r#"
mkdir -p /www/cgi-bin
cat >/www/cgi-bin/index.cgi <<'END'
#!/bin/sh
cat >/dev/null
printf 'Connection: close\r\nContent-Length: 0\r\n\r\n'
END
/bin/busybox chmod +x /www/cgi-bin/index.cgi
exec httpd -f -p 8080 -h /www
"#;

pub struct Scenario {
    /// The operator's namespace.
    pub system: Namespace,
    /// The namespace of the Ring `cache`.
    pub namespace: Namespace,
    pub majorities: MajorityWatch,
    reads: Load,
    writes: Load,
}

impl Scenario {
    /// Returns once the ring is balanced and the traffic flows.
    pub async fn start() -> Self {
        let cluster = Namespace::named(ControlPlane::shared(), "default").await;
        cluster.run("kubectl cordon a2 b2 c1");
        let Installation { system, namespace } = install().await;
        namespace.run("kubectl uncordon c1");

        for zone in ZONES {
            namespace.apply(members_in(zone)).await;
        }
        namespace.apply(ring()).await;
        namespace.wait_until_balanced(MEMBERS).await;
        namespace.apply(client()).await;
        namespace.run("kubectl wait --for=condition=Ready pod/client --timeout=90s");
        namespace.run("kubectl uncordon a2 b2");
        wait_until_sidecars_are_current(&namespace).await;

        let sidecar = expose_sidecar(&namespace, "client").await;
        let shape = |method| LoadShape {
            method,
            callers: 2,
            gap: 0.1,
        };
        Self {
            majorities: MajorityWatch::start(&namespace).await,
            reads: Load::start(sidecar, shape("GET")).await,
            writes: Load::start(sidecar, shape("POST")).await,
            system,
            namespace,
        }
    }

    /// Waits until the cluster, as it is now, has had its share of the traffic.
    pub async fn wait_for_traffic(&self) {
        tokio::join!(
            self.reads.wait_for_more(REQUESTS_TO_REACH_EVERY_MEMBER),
            self.writes.wait_for_more(REQUESTS_TO_REACH_EVERY_MEMBER),
        );
    }

    /// Waits until the ring is whole again, and checks that it lost no majority and no request.
    pub async fn assert_recovers_unharmed(self) {
        self.majorities.wait_until_all_are_up().await;
        self.namespace.wait_until_balanced(MEMBERS).await;
        wait_until_sidecars_are_current(&self.namespace).await;
        self.wait_for_traffic().await;

        self.majorities.assert_none_was_lost().await;
        self.reads.assert_none_failed().await;
        self.writes.assert_none_failed().await;
    }
}

fn ring() -> Value {
    json!({
        "kind": "Ring",
        "metadata": {"name": "cache"},
        "spec": {
            "selector": {"matchLabels": {"app": "cache"}},
            "port": 8080,
            "replicas": 3,
            "partitions": 256,
            "routing": {"write": "Quorum"},
        },
    })
}

fn members_in(zone: &str) -> Value {
    let labels = json!({"app": "cache", "set": zone});
    let pod = json!({
        "nodeSelector": {"topology.kubernetes.io/zone": zone},
        "terminationGracePeriodSeconds": 2,
        "containers": [{
            "name": "cache",
            "image": BUSYBOX,
            "command": ["sh", "-ec", MEMBER_SCRIPT],
            "readinessProbe": {"tcpSocket": {"port": 8080}, "periodSeconds": 1},
        }],
    });
    json!({
        "kind": "StatefulSet",
        "metadata": {"name": format!("cache-{zone}")},
        "spec": {
            "replicas": MEMBERS_PER_ZONE,
            "podManagementPolicy": "Parallel",
            "selector": {"matchLabels": labels},
            "template": {"metadata": {"labels": labels}, "spec": pod},
        },
    })
}

fn client() -> Value {
    json!({
        "kind": "Pod",
        "metadata": {"name": "client", "labels": {"ringway.dev/inject": "cache"}},
        "spec": {
            "nodeName": "c1",
            "containers": [{"name": "app", "image": BUSYBOX, "command": ["sleep", "inf"]}],
        },
    })
}
