//! Starts the programs in `peers/`, and reads what they print.

use crate::support::process::{Process, ROOT};
use crate::support::wait::{eventually, eventually_some};
use serde_json::Value;
use std::fs;
use std::net::SocketAddr;
use std::process::Command;
use tempfile::TempDir;
use tokio::net::TcpStream;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    Http1,
    Http2,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Program {
    Go(Version),
    Node(Version),
    Nginx(Version),
    PythonHttpServer,
    GrpcGo,
    Grpcio,
}

/// One of the programs that `tests/interop/build` has built.
pub fn built(name: &str) -> Command {
    let folder = std::env::var("RINGWAY_PEERS").expect("run these tests with tests/interop/run");
    let mut command = Command::new(format!("{folder}/{name}"));
    command.env("no_proxy", "*").env("NO_PROXY", "*");
    command
}

pub async fn wait_until_listening(address: SocketAddr) {
    eventually("the server listens", async || {
        TcpStream::connect(address).await.is_ok()
    })
    .await;
}

pub struct Peer {
    pub process: Process,
    _folder: TempDir,
}

impl Peer {
    pub async fn server(program: Program, address: SocketAddr) -> Self {
        let server = Self::start(program, "server", address);
        wait_until_listening(address).await;
        server
    }

    pub fn client(program: Program, address: SocketAddr) -> Self {
        Self::start(program, "client", address)
    }

    fn start(program: Program, role: &str, address: SocketAddr) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let script = |mut interpreter: Command, file: &str| {
            interpreter.arg(format!("{ROOT}/tests/interop/peers/{file}"));
            interpreter
        };
        let with_arguments = |mut command: Command, version: Version| {
            let version = format!("{version:?}").to_lowercase();
            command.args([role, &address.to_string(), &version]);
            command
        };
        let mut command = match program {
            Program::Go(version) => with_arguments(built("http-peer"), version),
            Program::Node(version) => {
                with_arguments(script(Command::new("node"), "http_peer.js"), version)
            }
            Program::PythonHttpServer => {
                with_arguments(script(built("python"), "http_server.py"), Version::Http1)
            }
            Program::GrpcGo => with_arguments(built("grpc-peer"), Version::Http2),
            Program::Grpcio => {
                with_arguments(script(built("python"), "grpc_peer.py"), Version::Http2)
            }
            Program::Nginx(version) => nginx(&folder, address, version),
        };
        Self {
            process: Process::start_with_input(&mut command),
            _folder: folder,
        }
    }

    pub fn reports(&self) -> Vec<Value> {
        let log = self.process.log();
        let objects = log.lines().filter(|line| line.starts_with('{'));
        objects
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    pub async fn wait_for_report(&self, what: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
        eventually_some(what, async || self.reports().into_iter().find(&is_wanted)).await
    }
}

fn nginx(folder: &TempDir, address: SocketAddr, version: Version) -> Command {
    let listen = match version {
        Version::Http1 => address.to_string(),
        Version::Http2 => format!("{address} http2"),
    };
    let configuration = include_str!("peers/nginx.conf").replace("LISTEN", &listen);
    fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
    fs::write(folder.path().join("large"), "x".repeat(3_000_000)).unwrap();

    let mut command = Command::new("nginx");
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(folder.path());
    command
}
