//! A real control plane, shared by all tests in a binary, and a namespace in it for each.

use super::process::{self, Process, ROOT, Sidecar, ringway};
use super::stored::Stored;
use super::{eventually, relay::Relay};
use futures::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, Patch, PatchParams};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Config};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};

/// PATH, with the pinned tools in front. They are built on first use.
static PATH: LazyLock<String> = LazyLock::new(|| {
    let built = Command::new(format!("{ROOT}/tests/cluster/build"))
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(
        built.status.success(),
        "tests/cluster/build failed; it says why above"
    );
    format!(
        "{}:{}",
        String::from_utf8(built.stdout).unwrap().trim(),
        std::env::var("PATH").unwrap()
    )
});

pub fn tool(name: &str) -> Command {
    let mut command = Command::new(name);
    command
        .env("PATH", &*PATH)
        .env("NO_PROXY", "*")
        .current_dir(ROOT);
    command
}

/// It ends when this is dropped, or the test binary exits.
pub struct ControlPlane {
    pub kubeconfig: PathBuf,
    script: Option<Child>,
}

impl ControlPlane {
    pub fn start() -> Self {
        // Below the range that the kernel hands out, so that no connection takes one meanwhile.
        let free = std::iter::repeat_with(|| fastrand::u16(20_000..30_000))
            .filter(|&port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok());
        let mut command = tool(&format!("{ROOT}/tests/cluster/control-plane"));
        let mut script = command
            .args(free.take(3).map(|port| port.to_string()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let line = BufReader::new(script.stdout.take().unwrap()).lines().next();
        Self {
            kubeconfig: line
                .expect("the control plane did not start")
                .unwrap()
                .into(),
            script: Some(script),
        }
    }

    /// The real cluster that `tests/cluster/with-cluster` provides, or else one control plane for all tests.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<ControlPlane> =
            LazyLock::new(|| match std::env::var_os("CLUSTER_DIR") {
                Some(folder) => ControlPlane {
                    kubeconfig: Path::new(&folder).join("kubeconfig"),
                    script: None,
                },
                None => ControlPlane::start(),
            });
        &SHARED
    }
}

impl Drop for ControlPlane {
    fn drop(&mut self) {
        self.script
            .iter_mut()
            .for_each(|script| drop(script.wait()));
    }
}

#[derive(Clone)]
pub struct Space {
    pub name: String,
    pub client: Client,
    pub kubeconfig: PathBuf,
    folder: Arc<tempfile::TempDir>,
}

impl Space {
    pub async fn new() -> Self {
        Self::within(
            ControlPlane::shared(),
            &format!("test-{:08x}", fastrand::u32(..)),
        )
        .await
    }

    pub async fn within(plane: &ControlPlane, name: &str) -> Self {
        let file = Kubeconfig::read_from(&plane.kubeconfig).unwrap();
        let mut config = Config::from_custom_kubeconfig(file, &KubeConfigOptions::default())
            .await
            .unwrap();
        config.default_namespace = name.to_owned();
        let (client, folder) = (
            Client::try_from(config).unwrap(),
            Arc::new(tempfile::tempdir().unwrap()),
        );
        let space = Self {
            name: name.to_owned(),
            client,
            kubeconfig: plane.kubeconfig.clone(),
            folder,
        };
        space
            .apply(json!({"kind": "Namespace", "metadata": {"name": name}}))
            .await;
        eventually("pods can be made", async || {
            space.get("ServiceAccount", "default").await.is_object()
        })
        .await;
        space
    }

    fn resource(kind: &str) -> ApiResource {
        let (group, version) = match kind {
            "Ring" => ("ringway.dev", "v1alpha1"),
            "StatefulSet" | "Deployment" => ("apps", "v1"),
            "Role" | "RoleBinding" | "ClusterRole" | "ClusterRoleBinding" => {
                ("rbac.authorization.k8s.io", "v1")
            }
            "Lease" => ("coordination.k8s.io", "v1"),
            "Job" => ("batch", "v1"),
            "FlowSchema" | "PriorityLevelConfiguration" => ("flowcontrol.apiserver.k8s.io", "v1"),
            _ => ("", "v1"),
        };
        ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind))
    }

    pub fn api(&self, kind: &str) -> Api<DynamicObject> {
        let wide = [
            "Namespace",
            "Node",
            "FlowSchema",
            "PriorityLevelConfiguration",
        ]
        .contains(&kind)
            || kind.starts_with("Cluster");
        if wide {
            Api::all_with(self.client.clone(), &Self::resource(kind))
        } else {
            Api::default_namespaced_with(self.client.clone(), &Self::resource(kind))
        }
    }

    pub async fn try_apply(&self, mut object: Value) -> Result<Value, String> {
        let (kind, name) = (
            object["kind"].as_str().unwrap().to_owned(),
            object["metadata"]["name"].as_str().unwrap().to_owned(),
        );
        object["apiVersion"] = Self::resource(&kind).api_version.into();
        let applied = self
            .api(&kind)
            .patch(
                &name,
                &PatchParams::apply("test").force(),
                &Patch::Apply(object),
            )
            .await;
        applied
            .map(|object| json!(object))
            .map_err(|error| error.to_string())
    }

    pub async fn apply(&self, object: Value) -> Value {
        self.try_apply(object).await.unwrap()
    }

    pub async fn patch(&self, kind: &str, name: &str, patch: Value) {
        self.api(kind)
            .patch(name, &PatchParams::default(), &Patch::Merge(patch))
            .await
            .unwrap();
    }

    /// Null if there is none.
    pub async fn get(&self, kind: &str, name: &str) -> Value {
        json!(self.api(kind).get_opt(name).await.unwrap())
    }

    pub async fn list(&self, kind: &str) -> Vec<Value> {
        self.api(kind)
            .list(&Default::default())
            .await
            .unwrap()
            .iter()
            .map(|object| json!(object))
            .collect()
    }

    pub async fn delete(&self, kind: &str, name: &str) {
        self.api(kind)
            .delete(name, &Default::default())
            .await
            .unwrap();
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = if program == "ringway" {
            ringway()
        } else {
            tool(program)
        };
        command.env("KUBECONFIG", &self.kubeconfig);
        command
    }

    /// Runs a line whose words have no spaces, in this namespace.
    pub fn run(&self, line: &str) -> String {
        let mut words: Vec<&str> = line.split_whitespace().collect();
        words.splice(2..2, ["-n", &self.name]);
        process::stdout(self.command(words[0]).args(&words[1..]), b"")
    }

    /// The same namespace, for programs that are to be given another kubeconfig.
    fn edited(&self, edit: impl FnOnce(&mut Value)) -> Self {
        let mut config = json!(Kubeconfig::read_from(&self.kubeconfig).unwrap());
        edit(&mut config);
        let kubeconfig = self.folder.path().join(fastrand::u64(..).to_string());
        std::fs::write(&kubeconfig, config.to_string()).unwrap();
        Self {
            kubeconfig,
            ..self.clone()
        }
    }

    pub fn as_account(&self, account: &str) -> Self {
        let token = self.run(&format!("kubectl create token {account}"));
        self.edited(|config| config["users"][0]["user"]["token"] = token.trim().into())
    }

    pub async fn through_relay(&self) -> (Self, Relay) {
        let config = json!(Kubeconfig::read_from(&self.kubeconfig).unwrap());
        let relay = Relay::to(
            config["clusters"][0]["cluster"]["server"].as_str().unwrap()["https://".len()..]
                .parse()
                .unwrap(),
        )
        .await;
        (
            self.edited(|config| {
                config["clusters"][0]["cluster"]["server"] =
                    format!("https://{}", relay.address).into()
            }),
            relay,
        )
    }

    /// A request that the API server works on until the result is dropped.
    pub fn unfinished_upload(&self) -> Process {
        let config = json!(Kubeconfig::read_from(&self.kubeconfig).unwrap());
        let (server, token) = (
            &config["clusters"][0]["cluster"]["server"],
            &config["users"][0]["user"]["token"],
        );
        let url = format!(
            "{}/api/v1/namespaces/{}/configmaps",
            server.as_str().unwrap(),
            self.name
        );
        let mut curl = Command::new("curl");
        curl.args([
            "-k",
            "--http1.1",
            "--noproxy",
            "*",
            "-d",
            "{",
            "-H",
            "Content-Length: 100",
            "-H",
            "Content-Type: application/json",
        ]);
        Process::start(curl.args([
            "--retry",
            "20",
            "--oauth2-bearer",
            token.as_str().unwrap(),
            &url,
        ]))
    }

    pub fn operator(&self) -> Process {
        self.operator_with(&[])
    }

    pub fn operator_with(&self, flags: &[&str]) -> Process {
        let scope = ["-n", &self.name, "--watch-namespaces", &self.name];
        Process::start(
            self.command("ringway")
                .args(["operator", "--admin-listen", "127.0.0.1:0"])
                .args(scope)
                .args(flags),
        )
    }

    /// Waits until it has the ring `cache`.
    pub async fn sidecar(&self, flags: &[&str]) -> Sidecar {
        let mut command = self.command("ringway");
        let sidecar = Sidecar::start(
            command
                .args([
                    "proxy",
                    "--ring",
                    "cache",
                    "--workers",
                    "1",
                    "-n",
                    &self.name,
                ])
                .args(flags),
        )
        .await;
        eventually("the sidecar has a ring", async || {
            sidecar.status().await.is_object()
        })
        .await;
        sidecar
    }

    pub async fn edit_spec(&self, patch: Value) {
        self.patch("Ring", "cache", json!({"spec": patch})).await;
    }

    /// Null until the operator has seen the current spec.
    pub async fn status(&self) -> Value {
        let ring = self.get("Ring", "cache").await;
        if ring["status"]["observedGeneration"] == ring["metadata"]["generation"] {
            ring["status"].clone()
        } else {
            Value::Null
        }
    }

    /// Waits for a condition to have a reason, and returns its message.
    pub async fn expect(&self, kind: &str, reason: &str) -> String {
        let mut found = Value::Null;
        eventually(&format!("{kind} is {reason}"), async || {
            found = condition(&self.status().await, kind);
            found["reason"] == reason
        })
        .await;
        found["message"].as_str().unwrap().to_owned()
    }

    /// Waits until the ring is balanced on this many members, all up.
    pub async fn settled(&self, members: usize) {
        eventually(
            &format!("the ring is balanced on {members} members"),
            async || {
                let status = self.status().await;
                status["members"] == members
                    && status["membersUp"] == members
                    && condition(&status, "Balanced")["status"] == "True"
            },
        )
        .await;
    }

    pub async fn stored_bytes(&self, name: &str, key: &str) -> Option<Vec<u8>> {
        let map = Api::<ConfigMap>::default_namespaced(self.client.clone())
            .get_opt(name)
            .await
            .unwrap()?;
        Some(map.binary_data?.remove(key)?.0)
    }

    pub async fn table(&self) -> Stored {
        Stored::read(&self.stored_bytes("cache-ring", "ring").await.unwrap()).unwrap()
    }

    pub async fn events(&self, reason: &str) -> Vec<String> {
        let events = self
            .list("Event")
            .await
            .into_iter()
            .filter(|event| event["reason"] == reason);
        events
            .map(|event| event["message"].as_str().unwrap().to_owned())
            .collect()
    }

    /// Records each table that is published from now on, beginning with the current one.
    pub async fn history(&self) -> History {
        let tables = Arc::new(Mutex::new(Vec::<Stored>::new()));
        let api = Api::<ConfigMap>::default_namespaced(self.client.clone());
        let mut maps = watcher(
            api,
            watcher::Config::default().fields("metadata.name=cache-ring"),
        )
        .default_backoff()
        .applied_objects()
        .boxed();
        let record = tables.clone();
        tokio::spawn(async move {
            while let Some(map) = maps.next().await {
                let table = map
                    .ok()
                    .and_then(|map| Stored::read(&map.binary_data?.get("ring")?.0));
                let mut tables = record.lock().unwrap();
                let table = table.filter(|table| tables.last() != Some(table));
                tables.extend(table);
            }
        });
        let history = History {
            space: self.clone(),
            tables,
        };
        history.tables().await;
        history
    }
}

pub fn condition(status: &Value, kind: &str) -> Value {
    status["conditions"]
        .as_array()
        .and_then(|all| all.iter().find(|found| found["type"] == kind))
        .cloned()
        .unwrap_or_default()
}

pub struct History {
    space: Space,
    tables: Arc<Mutex<Vec<Stored>>>,
}

impl History {
    pub async fn tables(&self) -> Vec<Stored> {
        let latest = self.space.table().await;
        eventually("the history has caught up", async || {
            self.tables.lock().unwrap().contains(&latest)
        })
        .await;
        self.tables.lock().unwrap().clone()
    }

    pub async fn moves(&self) -> usize {
        super::stored::moves(&self.tables().await)
    }
}
