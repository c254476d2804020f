//! Runs programs against a namespace: as the administrator, as another account, or through a relay.

use super::control_plane::tool;
use super::namespace::Namespace;
use crate::support::net::relay::Relay;
use crate::support::process::{self, Process, ringway};
use crate::support::sidecar::Sidecar;
use kube::config::Kubeconfig;
use serde_json::{Value, json};
use std::process::Command;

const SERVER: &str = "/clusters/0/cluster/server";
const TOKEN: &str = "/users/0/user/token";

impl Namespace {
    /// A command with this cluster's KUBECONFIG.
    pub fn command(&self, program: &str) -> Command {
        let mut command = if program == "ringway" {
            ringway()
        } else {
            tool(program)
        };
        command.env("KUBECONFIG", &self.kubeconfig);
        command
    }

    /// A command line whose words have no spaces, with `-n NAMESPACE` after the subcommand.
    pub fn command_line(&self, line: &str) -> Command {
        let words: Vec<&str> = line.split_whitespace().collect();
        let mut command = self.command(words[0]);
        command.args([words[1], "-n", &self.name]).args(&words[2..]);
        command
    }

    /// Runs a command line that must succeed, and returns what it prints.
    pub fn run(&self, line: &str) -> String {
        process::stdout(&mut self.command_line(line), b"")
    }

    pub fn run_json(&self, line: &str) -> Value {
        process::json(&mut self.command_line(line), b"")
    }

    /// Runs a command line that must fail, and returns its complaint.
    pub fn run_failing(&self, line: &str) -> String {
        process::stderr(&mut self.command_line(line), b"")
    }

    pub fn api_server_cpu_seconds(&self) -> f64 {
        let metrics = self.run("kubectl get --raw /metrics");
        let mut lines = metrics.lines();
        let cpu = lines.find_map(|line| line.strip_prefix("process_cpu_seconds_total "));
        cpu.unwrap().parse().unwrap()
    }

    /// Applies the chart, confined to this namespace and with no operator pods. `flags` go to Helm.
    pub fn apply_chart(&self, flags: &str) {
        let rendered = self.run(&format!(
            "helm template ringway charts/ringway --set watchNamespaces={{{}}} \
             --set crd.install=false,replicas=0 {flags}",
            self.name
        ));
        let mut kubectl = self.command("kubectl");
        process::stdout(kubectl.args(["apply", "-f", "-"]), rendered.as_bytes());
    }

    /// Runs the `kubectl` command that a condition's message ends with.
    pub fn run_advice(&self, message: &str) {
        let script = &message[message.find("kubectl").unwrap()..];
        process::stdout(self.command("sh").args(["-c", script]), b"");
    }

    /// What `ringway lookup` says of each key.
    pub fn lookup(&self, ring_name: &str, keys: &[String]) -> Vec<Value> {
        let line = format!("ringway lookup ring/{ring_name} {}", keys.join(" "));
        serde_json::from_value(self.run_json(&line)).unwrap()
    }

    /// Starts a sidecar, and waits until it has the ring `cache`.
    pub async fn sidecar(&self) -> Sidecar {
        let mut command = self.command_line("ringway proxy --ring cache --workers 1");
        let sidecar = Sidecar::start(&mut command).await;
        sidecar
            .wait_for_status("the sidecar has a ring", Value::is_object)
            .await;
        sidecar
    }

    /// The same namespace, whose programs run as a ServiceAccount.
    pub fn as_account(&self, account: &str) -> Self {
        let token = self.run(&format!("kubectl create token {account}"));
        self.with_kubeconfig_field(TOKEN, token.trim())
    }

    /// The same namespace, whose programs reach the API server through a relay.
    pub async fn through_relay(&self) -> (Self, Relay) {
        let server = self.kubeconfig_field(SERVER);
        let address = server.strip_prefix("https://").unwrap().parse().unwrap();
        let relay = Relay::to(address).await;
        let relayed = self.with_kubeconfig_field(SERVER, &format!("https://{}", relay.address));
        (relayed, relay)
    }

    /// A request that the API server works on until the result is dropped.
    pub fn unfinished_upload(&self) -> Process {
        let server = self.kubeconfig_field(SERVER);
        let mut curl = Command::new("curl");
        curl.args(["-k", "--http1.1", "--noproxy", "*"]);
        curl.args(["--oauth2-bearer", &self.kubeconfig_field(TOKEN)]);
        curl.args(["-H", "Content-Type: application/json"]);
        curl.args(["-H", "Content-Length: 100", "-d", "{"]);
        // Under flow control it gets 429 itself, while another request is being served.
        curl.args(["--retry", "20"]);
        curl.arg(format!(
            "{server}/api/v1/namespaces/{}/configmaps",
            self.name
        ));
        Process::start(&mut curl)
    }

    pub fn read_kubeconfig(&self) -> Value {
        json!(Kubeconfig::read_from(&self.kubeconfig).unwrap())
    }

    fn kubeconfig_field(&self, pointer: &str) -> String {
        let config = self.read_kubeconfig();
        config
            .pointer(pointer)
            .unwrap()
            .as_str()
            .unwrap()
            .to_owned()
    }

    fn with_kubeconfig_field(&self, pointer: &str, value: &str) -> Self {
        let mut config = self.read_kubeconfig();
        *config.pointer_mut(pointer).unwrap() = value.into();
        let kubeconfig = self.folder.path().join(fastrand::u64(..).to_string());
        std::fs::write(&kubeconfig, config.to_string()).unwrap();
        Self {
            kubeconfig,
            ..self.clone()
        }
    }
}
