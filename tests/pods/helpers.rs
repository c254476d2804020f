//! Installs the product in the test's cluster, and works inside its pods.

use crate::support::cluster::control_plane::{ControlPlane, tool};
use crate::support::cluster::namespace::Namespace;
use crate::support::net::client;
use crate::support::process::stdout;
use crate::support::wait::eventually;
use std::fs;
use std::net::SocketAddr;

/// The image that `tests/cluster/run-tests` makes from this machine's busybox.
pub const BUSYBOX: &str = "localhost/busybox:test";
/// The full name of the image that the examples use.
const REGISTRY_BUSYBOX: &str = "docker.io/library/busybox:1.37";
const MAX_BINARY_BYTES: u64 = 25_000_000;

pub struct Installation {
    /// The operator's namespace, `ringway`.
    pub system: Namespace,
    /// The user's namespace, `default`.
    pub namespace: Namespace,
}

/// Loads the images, and installs the chart.
pub async fn install() -> Installation {
    let images = std::env::var("RINGWAY_IMAGES").expect("use the `run` beside these tests");
    for entry in fs::read_dir(&images).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "tar") {
            stdout(tool("cluster-node").arg("import").arg(path), b"");
        }
    }
    // No registry is in reach, and this way the examples apply unchanged on the first node.
    let tag = ["images", "tag", BUSYBOX, REGISTRY_BUSYBOX];
    stdout(tool("ctr").args(tag), b"");

    let size = fs::metadata(format!("{images}/build/out/ringway"))
        .unwrap()
        .len();
    assert!(
        size < MAX_BINARY_BYTES,
        "the image holds only the binary, which has {size} bytes"
    );

    let system = Namespace::named(ControlPlane::shared(), "ringway").await;
    system.run("helm install ringway charts/ringway --wait");
    let namespace = Namespace::named(ControlPlane::shared(), "default").await;
    Installation { system, namespace }
}

/// Runs a script in a pod's container `app`, and returns what it prints.
pub fn shell(namespace: &Namespace, pod: &str, script: &str) -> String {
    let mut kubectl = namespace.command_line(&format!("kubectl exec {pod} -c app -- sh -c"));
    stdout(kubectl.arg(script), b"")
}

/// Lets the test call a pod's sidecar, which listens on that pod's loopback alone.
pub async fn expose_sidecar(namespace: &Namespace, pod: &str) -> SocketAddr {
    let forward = "nc -ll -p 7000 -e nc 127.0.0.1 7700 >/dev/null 2>&1 </dev/null &";
    shell(namespace, pod, forward);

    let object = namespace.get("Pod", pod).await;
    let ip = object["status"]["podIP"].as_str().unwrap().parse().unwrap();
    let address = SocketAddr::new(ip, 7000);
    eventually("the sidecar refuses a request with no key", async || {
        client::get(address, "/").await.status == 400
    })
    .await;
    address
}
