//! Starts etcd, the API server and the controller manager, and finds the pinned tools.

use crate::support::process::ROOT;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use tokio::net::TcpSocket;

/// PATH, with the pinned tools in front. They are built on first use.
static PATH: LazyLock<String> = LazyLock::new(|| {
    let mut build = Command::new(format!("{ROOT}/tests/cluster/build"));
    let built = build.stderr(Stdio::inherit()).output().unwrap();
    assert!(
        built.status.success(),
        "tests/cluster/build failed; it says why above"
    );

    let tools = String::from_utf8(built.stdout).unwrap();
    format!("{}:{}", tools.trim(), std::env::var("PATH").unwrap())
});

/// A command that runs in the repository's root, and finds the pinned kubectl, helm and so on.
pub fn tool(name: &str) -> Command {
    let mut command = Command::new(name);
    command
        .env("PATH", &*PATH)
        .env("NO_PROXY", "*")
        .current_dir(ROOT);
    command
}

/// It ends when this is dropped, or when the test binary exits.
pub struct ControlPlane {
    pub kubeconfig: PathBuf,
    script: Option<Child>,
}

impl ControlPlane {
    pub fn start() -> Self {
        let mut command = tool(&format!("{ROOT}/tests/cluster/control-plane"));
        let reserved = [reserve_port(), reserve_port(), reserve_port()];
        for socket in &reserved {
            command.arg(socket.local_addr().unwrap().port().to_string());
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut script = command.spawn().unwrap();

        let mut lines = BufReader::new(script.stdout.take().unwrap()).lines();
        let kubeconfig = lines.next().expect("the control plane did not start");
        Self {
            kubeconfig: kubeconfig.unwrap().into(),
            script: Some(script),
        }
    }

    /// The cluster that `tests/cluster/with-cluster` provides, or else one for all tests.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<ControlPlane> = LazyLock::new(|| {
            let Some(folder) = std::env::var_os("CLUSTER_DIR") else {
                return ControlPlane::start();
            };
            ControlPlane {
                kubeconfig: Path::new(&folder).join("kubeconfig"),
                script: None,
            }
        });
        &SHARED
    }
}

impl Drop for ControlPlane {
    fn drop(&mut self) {
        if let Some(script) = &mut self.script {
            // Waiting closes the script's standard input, which ends it.
            let _ = script.wait();
        }
    }
}

/// Binds a port without listening. The kernel then gives it to no one else, but a server that asks
/// for it by number with `SO_REUSEADDR`, as Go's do, may still listen there.
fn reserve_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
    socket
}
