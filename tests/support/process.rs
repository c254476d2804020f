//! Runs the real binary, and other programs.

use super::wait::{eventually, eventually_some};
use serde_json::Value;
use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use tempfile::NamedTempFile;

/// The repository's root.
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const LOG_LINES_SHOWN: usize = 25;

pub fn ringway() -> Command {
    // Benchmarks and the pods' tests name a release build.
    let binary = std::env::var_os("RINGWAY_BINARY");
    let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_ringway").into()));
    command.env_remove("RUST_LOG").env("NO_PROXY", "*");
    command
}

fn spawn(command: &mut Command) -> Child {
    command.spawn().unwrap_or_else(|error| {
        let program = command.get_program().display();
        panic!("cannot run {program} ({error}); .ci/install-tools installs it")
    })
}

/// Runs a command to its end, with `input` on standard input.
pub fn output(command: &mut Command, input: &[u8]) -> Output {
    command.stdin(Stdio::piped());
    command.stdout(Stdio::piped());
    command.stderr(Stdio::piped());
    let mut child = spawn(command);

    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// What a command that must succeed prints.
pub fn stdout(command: &mut Command, input: &[u8]) -> String {
    let output = output(command, input);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed: {errors}");
    String::from_utf8(output.stdout).unwrap()
}

/// What a command that must fail prints.
pub fn stderr(command: &mut Command, input: &[u8]) -> String {
    let output = output(command, input);
    assert!(!output.status.success(), "{command:?} succeeded");
    String::from_utf8(output.stderr).unwrap()
}

/// What a command that must succeed prints with `-o json`.
pub fn json(command: &mut Command, input: &[u8]) -> Value {
    let printed = stdout(command.args(["-o", "json"]), input);
    serde_json::from_str(&printed).unwrap()
}

/// A long-running child, killed on drop. The end of its log is shown if the test fails.
pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::start_logged(command.stdin(Stdio::null()))
    }

    /// For one that takes [`Self::send_line`].
    pub fn start_with_input(command: &mut Command) -> Self {
        Self::start_logged(command.stdin(Stdio::piped()))
    }

    fn start_logged(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdout(log.as_file().try_clone().unwrap());
        command.stderr(log.as_file().try_clone().unwrap());
        let child = spawn(command);
        Self { child, log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn send_line(&self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// The whole lines that it has printed so far.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.log.path()).unwrap();
        let last_newline = bytes.iter().rposition(|&byte| byte == b'\n');
        let end = last_newline.map_or(0, |index| index + 1);
        String::from_utf8_lossy(&bytes[..end]).into_owned()
    }

    pub async fn wait_for_log(&self, text: &str) {
        let what = format!("the process logs {text:?}");
        eventually(&what, async || self.log().contains(text)).await;
    }

    /// Waits for an address that the process logs as `field=ADDRESS`.
    pub async fn logged_address(&self, field: &str) -> SocketAddr {
        eventually_some(&format!("the process logs {field}"), async || {
            let log = self.log();
            let (_, rest) = log.split_once(&format!(" {field}="))?;
            rest.split_whitespace().next()?.parse().ok()
        })
        .await
    }

    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.id());
        stdout(Command::new("sh").args(["-c", &script]), b"");
    }

    pub async fn wait_for_exit(&mut self) -> ExitStatus {
        eventually_some("the process exits", async || self.child.try_wait().unwrap()).await
    }

    /// Sends SIGTERM, and waits for the exit.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.wait_for_exit().await
    }

    fn descriptor_entries(&self) -> fs::ReadDir {
        fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap()
    }

    pub fn descriptors(&self) -> usize {
        self.descriptor_entries().count()
    }

    pub fn sockets(&self) -> usize {
        self.descriptor_entries()
            .filter_map(|entry| fs::read_link(entry.ok()?.path()).ok())
            .filter(|target| target.to_string_lossy().starts_with("socket:"))
            .count()
    }

    /// The processor time that it has used, in user and kernel mode.
    pub fn cpu_seconds(&self) -> f64 {
        const TICKS_PER_SECOND: f64 = 100.0;
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.id())).unwrap();
        let (_, after_name) = stat.rsplit_once(')').unwrap();
        let times = after_name.split_whitespace().skip(11).take(2);
        times
            .map(|ticks| ticks.parse::<f64>().unwrap())
            .sum::<f64>()
            / TICKS_PER_SECOND
    }

    pub fn peak_mebibytes(&self) -> f64 {
        self.status_figure("VmHWM:") / 1024.0
    }

    /// Its heap and stacks, without the pages of its code.
    pub fn anonymous_kibibytes(&self) -> f64 {
        self.status_figure("RssAnon:")
    }

    fn status_figure(&self, label: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let (_, rest) = status.split_once(label).unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let skipped = log.lines().count().saturating_sub(LOG_LINES_SHOWN);
            for line in log.lines().skip(skipped) {
                eprintln!("[{}] {line}", self.id());
            }
        }
    }
}
