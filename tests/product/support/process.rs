//! Runs the real binary, and other programs.

use super::{client, eventually};
use serde_json::Value;
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub fn ringway() -> Command {
    // Benchmarks and the pods' tests name a release build.
    let mut command = Command::new(
        std::env::var_os("RINGWAY_BINARY").unwrap_or(env!("CARGO_BIN_EXE_ringway").into()),
    );
    command.env_remove("RUST_LOG").env("NO_PROXY", "*");
    command
}

pub fn output(command: &mut Command, input: &[u8]) -> Output {
    let program = command.get_program().to_string_lossy().into_owned();
    let child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut child = child.unwrap_or_else(|error| {
        panic!("cannot run {program} ({error}); .ci/install-tools installs it")
    });
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// What a command that must succeed prints.
pub fn stdout(command: &mut Command, input: &[u8]) -> String {
    let output = output(command, input);
    assert!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// What a command that must fail prints.
pub fn stderr(command: &mut Command, input: &[u8]) -> String {
    let output = output(command, input);
    assert!(!output.status.success(), "{command:?} succeeded");
    String::from_utf8(output.stderr).unwrap()
}

pub fn json(command: &mut Command, input: &[u8]) -> Value {
    serde_json::from_str(&stdout(command.args(["-o", "json"]), input)).unwrap()
}

/// A long-running child, killed on drop. Its log is shown if the test fails.
pub struct Process {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let file = || log.as_file().try_clone().unwrap();
        Self {
            child: command
                .stdin(Stdio::null())
                .stdout(file())
                .stderr(file())
                .spawn()
                .expect("it is missing; .ci/install-tools installs it"),
            log,
        }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    /// An address that the process logs as `field=ADDRESS`.
    pub async fn logged_address(&self, field: &str) -> SocketAddr {
        let find = || {
            self.log()
                .split_once(&format!(" {field}="))?
                .1
                .split_once([' ', '\n'])?
                .0
                .parse()
                .ok()
        };
        eventually(&format!("the process logs {field}"), async || {
            find().is_some()
        })
        .await;
        find().unwrap()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        stdout(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())]),
            b"",
        );
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process exits", async || {
            self.child.try_wait().unwrap().is_some()
        })
        .await;
        self.child.wait().unwrap()
    }

    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.id()))
            .unwrap()
            .count()
    }

    pub fn peak_mebibytes(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / 1024.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            log.lines()
                .skip(log.lines().count().saturating_sub(25))
                .for_each(|line| eprintln!("[{}] {line}", self.id()));
        }
    }
}

pub struct Sidecar {
    pub process: Process,
    pub address: SocketAddr,
    pub admin: SocketAddr,
}

impl Sidecar {
    /// `command` is `ringway proxy` with its source.
    pub async fn start(command: &mut Command) -> Self {
        if !command.get_args().any(|argument| argument == "--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        let process = Process::start(command.args(["--admin-listen", "127.0.0.1:0"]));
        let (address, admin) = (
            process.logged_address("listen").await,
            process.logged_address("admin").await,
        );
        eventually("the sidecar is ready", async || {
            client::get(admin, "/readyz").await.status == 200
        })
        .await;
        Self {
            process,
            address,
            admin,
        }
    }

    /// Null before it has a ring.
    pub async fn status(&self) -> Value {
        serde_json::from_str(&client::get(self.admin, "/v1/status").await.body).unwrap_or_default()
    }

    pub async fn metric(&self, series: &str) -> f64 {
        super::metric(
            &client::get(self.admin, "/metrics").await.body,
            &format!("ringway_proxy_{series}"),
        )
    }

    pub async fn get(&self, key: &str) -> client::Answer {
        self.send("GET", "/", key, "").await
    }

    pub async fn send(
        &self,
        method: &str,
        path: &str,
        key: &str,
        body: impl Into<bytes::Bytes>,
    ) -> client::Answer {
        client::Client::new(self.address)
            .send(method, path, &[("x-ring-key", key)], body.into())
            .await
    }
}
