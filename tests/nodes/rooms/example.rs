//! Runs `examples/rooms/rooms.yaml` with one member and one pod of guests on each of `a1`, `b1` and
//! `c1`. The operators are on `a2`, which no test disturbs.

use super::spans::Spans;
use crate::helpers::{BUSYBOX, expose_sidecar, install};
use crate::support::cluster::control_plane::ControlPlane;
use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::merged;
use crate::support::net::load::{Load, LoadShape};
use crate::support::wait::{eventually, within};
use serde_json::{Value, json};
use tempfile::TempDir;

const MANIFEST: &str = include_str!("../../../examples/rooms/rooms.yaml");
/// The name that the tests' helpers know a Ring by.
const RING: &str = "cache";
const NODES: [&str; 3] = ["a1", "b1", "c1"];
pub const ROOMS: usize = 8;

pub struct Example {
    pub namespace: Namespace,
    logs: TempDir,
}

impl Example {
    /// Returns once every room has guests who talk.
    pub async fn start(replicas: usize) -> Self {
        let cluster = Namespace::named(ControlPlane::shared(), "default").await;
        cluster.run("kubectl cordon a1 b1 b2 c1");
        let namespace = install().await.namespace;
        namespace.run("kubectl uncordon a1 b1 c1");
        namespace.run("kubectl cordon a2");
        let example = Self {
            namespace,
            logs: tempfile::tempdir().unwrap(),
        };

        let (ring, workload) = MANIFEST.split_once("---\n").unwrap();
        let parse = |text| serde_saphyr::from_str::<Value>(text).unwrap();
        let spec = json!({"replicas": replicas});
        let ring = merged(
            parse(ring),
            json!({"metadata": {"name": RING}, "spec": spec}),
        );
        let namespace = &example.namespace;
        namespace.apply(ring).await;
        namespace
            .apply(merged(parse(workload), example.members()))
            .await;
        namespace.wait_until_balanced(NODES.len()).await;
        for node in NODES {
            namespace.apply(example.guests_on(node)).await;
        }

        example.wait_until_settled().await;
        eventually("every room is served", async || {
            example.spans().room_count() == ROOMS
        })
        .await;
        example
    }

    pub fn spans(&self) -> Spans {
        Spans::read(self.logs.path())
    }

    pub async fn member_on(&self, node: &str) -> String {
        let pods = self.namespace.list("Pod").await;
        let is_wanted = |pod: &&Value| {
            pod["spec"]["nodeName"] == node && pod["metadata"]["labels"]["app"] == "rooms"
        };
        let member = pods.iter().find(is_wanted).unwrap();
        member["metadata"]["name"].as_str().unwrap().to_owned()
    }

    /// POSTs to rooms that have no guests, and so no long request.
    pub async fn start_speakers(&self) -> Load {
        let sidecar = expose_sidecar(&self.namespace, "guests-c1").await;
        let shape = LoadShape {
            method: "POST",
            callers: 4,
            gap: 0.02,
        };
        let rooms = (0..ROOMS).map(|number| format!("quiet-{number}"));
        Load::under_path(sidecar, shape, "/rooms/", rooms.collect()).await
    }

    /// It allows for a new record's first minute.
    pub async fn wait_until_settled(&self) {
        within(180.0, "each room is with its primary", async || {
            let status = self.namespace.status().await;
            status["owners"]["offPrimary"] == 0 && status["members"] == status["membersUp"]
        })
        .await;
    }

    fn members(&self) -> Value {
        let mut pod = self
            .pod_that_runs("exec /out/rooms serve 2>>/logs/$(cat /proc/sys/kernel/random/uuid)");
        pod["topologySpreadConstraints"] = json!([{
            "maxSkew": 1,
            "topologyKey": "kubernetes.io/hostname",
            "whenUnsatisfiable": "DoNotSchedule",
            "labelSelector": {"matchLabels": {"app": "rooms"}},
        }]);
        let template = json!({"metadata": {"labels": {"ringway.dev/inject": RING}}, "spec": pod});
        json!({"spec": {"replicas": NODES.len(), "template": template}})
    }

    /// One guest for each room, who says something twice a second.
    fn guests_on(&self, node: &str) -> Value {
        let rooms: Vec<String> = (0..ROOMS).map(|number| format!("room-{number}")).collect();
        let script = format!(
            "for room in {}; do
               while sleep 0.5; do echo hello; done | /out/rooms join $room >/dev/null &
             done
             wait",
            rooms.join(" ")
        );
        json!({
            "kind": "Pod",
            "metadata": {"name": format!("guests-{node}"), "labels": {"ringway.dev/inject": RING}},
            "spec": merged(self.pod_that_runs(&script), json!({"nodeName": node})),
        })
    }

    /// The example's image has no shell, and a pod's own log ends with the pod or its node.
    fn pod_that_runs(&self, script: &str) -> Value {
        let binaries = format!("{}/build/out", std::env::var("RINGWAY_IMAGES").unwrap());
        json!({
            "containers": [{
                "name": "app",
                "image": BUSYBOX,
                "command": ["sh", "-c", script],
                "volumeMounts": [
                    {"name": "out", "mountPath": "/out"},
                    {"name": "logs", "mountPath": "/logs"},
                ],
            }],
            "volumes": [
                {"name": "out", "hostPath": {"path": binaries}},
                {"name": "logs", "hostPath": {"path": self.logs.path()}},
            ],
        })
    }
}
