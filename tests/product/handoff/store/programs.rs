//! The example stores as processes, and as pods beside their guards.

use crate::handoff::timed_switch::Stores;
use crate::support::cluster::kubelet::{Containers, FakeKubelet};
use crate::support::cluster::namespace::Namespace;
use crate::support::process::{Process, ROOT, ringway};
use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, LazyLock};

#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    Rust,
    /// For a Ring with `handoff.after`.
    RustCopyingUnasked,
    Python,
    /// Knows neither stamps nor roles.
    FirstRelease,
}

impl Program {
    pub fn start(self, volume: &Path, listen: SocketAddr, sidecar: SocketAddr) -> Process {
        fs::create_dir_all(volume).unwrap();
        let mut command = match self {
            Self::Rust | Self::RustCopyingUnasked => rust_store(),
            Self::Python => python("examples/store-python/store.py"),
            Self::FirstRelease => python("tests/product/handoff/store/first_release.py"),
        };
        let (listen, sidecar) = (listen.to_string(), sidecar.to_string());
        if matches!(self, Self::Python | Self::FirstRelease) {
            command.arg(volume).args([listen, sidecar]);
        } else {
            command.arg("--data").arg(volume);
            command.args(["--listen", &listen, "--sidecar", &sidecar]);
        }
        if self == Self::RustCopyingUnasked {
            command.arg("--copy-unasked");
        }
        Process::start(&mut command)
    }
}

fn rust_store() -> Command {
    let path = Path::new(ringway().get_program()).with_file_name("examples/store");
    assert!(
        path.exists(),
        "run `cargo build --example store`; a plain `cargo test` does so itself"
    );
    Command::new(path)
}

/// Found once, because `python3` may be a version manager's script, which is slow to start.
static PYTHON: LazyLock<String> = LazyLock::new(|| {
    let check = "import sqlite3, sys; assert sys.version_info >= (3, 10); print(sys.executable)";
    let output = Command::new("python3").args(["-c", check]).output().ok();
    let found = output.filter(|output| output.status.success());
    let found = found.expect("the Python example needs python3 on PATH, in version 3.10 or later");
    String::from_utf8(found.stdout).unwrap().trim().to_owned()
});

fn python(script: &str) -> Command {
    let mut command = Command::new(&*PYTHON);
    command.env("PYTHONPATH", format!("{ROOT}/examples/store-python"));
    command.arg("-B").arg(format!("{ROOT}/{script}"));
    command
}

#[derive(Clone, Copy, PartialEq)]
pub enum Guard {
    On,
    Off,
}

impl Guard {
    /// Where the store listens, in a pod that the Ring calls at `address`.
    pub fn store_address(self, address: SocketAddr) -> SocketAddr {
        match self {
            Self::On => later_port(address, 3),
            Self::Off => address,
        }
    }
}

fn later_port(address: SocketAddr, offset: u16) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port() + offset)
}

/// Runs each pod as a store and its sidecar. Its folder in `volumes` outlives it.
pub fn run_pods(
    namespace: &Namespace,
    volumes: &Path,
    program: Program,
    guard: Guard,
    stores: Stores,
) -> FakeKubelet {
    let pod_namespace = namespace.clone();
    let volumes = volumes.to_owned();
    FakeKubelet::with_containers(namespace, move |pod, address| {
        let proxy_address = later_port(address, 1);
        let admin_address = later_port(address, 2);
        let store_address = guard.store_address(address);

        let mut sidecar = pod_namespace.command_line(&format!(
            "ringway proxy --ring cache --pod {pod} --workers 1 \
             --listen {proxy_address} --admin-listen {admin_address}"
        ));
        if guard == Guard::On {
            sidecar.arg(format!("--guard={store_address}"));
            sidecar.arg(format!("--guard-listen={address}"));
        }

        let sidecar = Process::start(&mut sidecar);
        let store = Arc::new(program.start(&volumes.join(pod), store_address, admin_address));
        stores.insert(pod, &store);
        Containers {
            handle: Box::new((sidecar, store)),
            readiness_probes: vec![admin_address, store_address, address],
        }
    })
}
