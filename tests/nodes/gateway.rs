//! `docs/gateway.md` on real pods, with nginx in front.

use crate::callers::install_chat;
use crate::support::cluster::namespace::Namespace;
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client};
use crate::support::process::Process;
use crate::support::wait::{before_hang, eventually, sleep_secs};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tempfile::TempDir;
use tokio::task::JoinSet;

const VISITORS: usize = 12;
const MAX_REQUESTS_PER_VISITOR: usize = 10_000;

#[tokio::test(flavor = "multi_thread")]
async fn cookie_sessions_behind_nginx_survive_the_gateways_rollout() {
    let namespace = install_chat().await;
    namespace.run("kubectl uncordon a2 b1 b2 c1");
    namespace.run("kubectl apply -f examples/gateway/ring.yaml");
    namespace
        .patch(
            "Ring",
            "chat",
            json!({"spec": {"load": {}, "rebalance": {"paused": true}}}),
        )
        .await;
    namespace.run(
        "helm install chat charts/ringway-gateway -f examples/gateway/values.yaml --wait \
         --set service.type=NodePort",
    );
    let first_pods = gateway_pods(&namespace).await;
    assert_eq!(zones_of(&first_pods).len(), 3);

    let folder = TempDir::new().unwrap();
    let (_nginx, address) = start_nginx(&namespace, &folder).await;
    let is_over = Arc::new(AtomicBool::new(false));
    let mut visitors = JoinSet::new();
    for _ in 0..VISITORS {
        visitors.spawn(visit(address, is_over.clone()));
    }
    eventually("the gateway's requests count as load", async || {
        namespace.get("Ring", "chat").await["status"]["load"]["busiest"].is_number()
    })
    .await;

    namespace.run("kubectl rollout restart deployment/chat-gateway");
    wait_until_an_ending_pod_serves(&first_pods).await;
    namespace.run("kubectl rollout status deployment/chat-gateway --timeout=180s");
    eventually("the first pods have ended", async || {
        let pods = gateway_pods(&namespace).await;
        let is_new = |pod: &Value| {
            first_pods
                .iter()
                .all(|old| old["metadata"]["uid"] != pod["metadata"]["uid"])
        };
        pods.iter().all(is_new)
    })
    .await;
    assert_eq!(zones_of(&gateway_pods(&namespace).await).len(), 3);

    is_over.store(true, Relaxed);
    let members: BTreeSet<String> = visitors.join_all().await.into_iter().collect();
    assert!(members.len() > 1, "every visitor went to {members:?}");
}

/// Begins a session, and checks that all of its requests reach one member, which it returns.
async fn visit(nginx: SocketAddr, is_over: Arc<AtomicBool>) -> String {
    let mut browser = Client::new(nginx);
    let first = browser.send("GET", "/", &[], "").await;
    let cookie = first.header("set-cookie").split(';').next().unwrap();
    assert!(
        cookie.starts_with("ringway=") && first.member().is_empty(),
        "{first:?}"
    );

    for _ in 0..MAX_REQUESTS_PER_VISITOR {
        let next = browser.send("GET", "/", &[("cookie", cookie)], "").await;
        assert_eq!((next.status, &next.body), (200, &first.body));
        if is_over.load(Relaxed) {
            return first.body;
        }
        sleep_secs(0.1).await;
    }
    panic!("the rollout outlasted the traffic");
}

/// This cluster's Service drops a pod almost at once. An Ingress controller may take seconds, in
/// which it still calls the pod's own address.
async fn wait_until_an_ending_pod_serves(pods: &[Value]) {
    eventually("a pod serves after SIGTERM", async || {
        for pod in pods {
            let ip = pod["status"]["podIP"].as_str().unwrap().parse().unwrap();
            let response = before_hang(client::get(SocketAddr::new(ip, 7700), "/")).await;
            if (response.status, response.header("connection")) == (200, "close") {
                return true;
            }
        }
        false
    })
    .await;
}

async fn gateway_pods(namespace: &Namespace) -> Vec<Value> {
    let mut pods = namespace.list("Pod").await;
    pods.retain(|pod| pod["metadata"]["labels"]["app.kubernetes.io/name"] == "ringway-gateway");
    pods
}

/// A node's name begins with its zone.
fn zones_of(pods: &[Value]) -> BTreeSet<&str> {
    pods.iter()
        .map(|pod| &pod["spec"]["nodeName"].as_str().unwrap()[..1])
        .collect()
}

/// It runs beside the cluster, and reaches the Service through a node's port.
async fn start_nginx(namespace: &Namespace, folder: &TempDir) -> (Process, SocketAddr) {
    let node = namespace.get("Node", "c1").await;
    let node_ip = node["status"]["addresses"][0]["address"].as_str().unwrap();
    let service = namespace.get("Service", "chat-gateway").await;
    let service_address = format!("{node_ip}:{}", service["spec"]["ports"][0]["nodePort"]);

    let address = unused_address();
    let configuration = include_str!("nginx.conf")
        .replace("LISTEN", &address.to_string())
        .replace("SERVICE", &service_address);
    std::fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
    let mut command = Command::new("nginx");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
    let nginx = Process::start(command.arg(folder.path()));

    eventually("nginx reaches the gateway", async || {
        client::get(address, "/").await.status == 200
    })
    .await;
    (nginx, address)
}
