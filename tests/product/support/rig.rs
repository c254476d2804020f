//! A real proxy on a ring file, which the real `plan` writes, with members on loopback.

use super::member::{Member, fresh_address};
use super::process::{self, Sidecar, ringway};
use super::{client, eventually, merged, ready_pod, ring};
use serde_json::{Value, json};
use std::path::PathBuf;

/// A ring file, and the manifests that it is planned from.
pub struct RingFile {
    pub path: PathBuf,
    pub spec: Value,
    pub pods: Vec<Value>,
    pub folder: tempfile::TempDir,
}

impl RingFile {
    /// Unpaced, unless `spec` says otherwise.
    pub fn new(spec: Value, pods: Vec<Value>) -> Self {
        let unpaced = json!({"rebalance": {"interval": "0s", "maxMoves": "100%", "maxMovesPerPartition": 16}});
        let folder = tempfile::tempdir().unwrap();
        let file = Self {
            path: folder.path().join("cache.ring"),
            spec: merged(unpaced, spec),
            pods,
            folder,
        };
        file.plan(&[]);
        file
    }

    pub fn manifests(&self) -> String {
        json!({"kind": "List", "items": ([&[ring(self.spec.clone())], self.pods.as_slice()].concat())}).to_string()
    }

    pub fn plan(&self, more: &[&str]) -> Value {
        let mut command = ringway();
        command
            .args(["plan", "-f", "-", "--out"])
            .arg(&self.path)
            .args(more);
        if self.path.exists() {
            command.arg("--from").arg(&self.path);
        }
        process::json(&mut command, self.manifests().as_bytes())
    }

    pub fn edit_pod(&mut self, name: &str, patch: Value) {
        let pod = self
            .pods
            .iter_mut()
            .find(|pod| pod["metadata"]["name"] == name)
            .unwrap();
        *pod = merged(pod.take(), patch);
    }

    pub fn owners(&self, key: &str) -> Vec<String> {
        ringway::Ring::open(&self.path)
            .unwrap()
            .members(key.as_bytes())
            .map(str::to_owned)
            .collect()
    }

    pub async fn sidecar(&self, flags: &[&str]) -> Sidecar {
        Sidecar::start(
            ringway()
                .args(["proxy", "--workers", "1", "--ring-file"])
                .arg(&self.path)
                .args(flags),
        )
        .await
    }

    /// Waits until a sidecar routes on exactly this file.
    pub async fn reaches(&self, sidecar: &Sidecar) {
        let wanted = String::from_utf8_lossy(&std::fs::read(&self.path).unwrap()).into_owned();
        eventually("the sidecar has the ring", async || {
            client::get(sidecar.admin, "/v1/ring").await.body == wanted
        })
        .await;
    }
}

pub struct Rig {
    pub file: RingFile,
    pub members: Vec<Member>,
    pub proxy: Sidecar,
}

impl Rig {
    /// Members `m-0`, `m-1` and so on, in zones a, b and c in turn.
    pub async fn start(members: usize, spec: Value, flags: &[&str]) -> Self {
        let members: Vec<Member> = (0..members)
            .map(|at| Member::start(&format!("m-{at}"), fresh_address()))
            .collect();
        let pods = members
            .iter()
            .zip(["a", "b", "c"].iter().cycle())
            .map(|(m, zone)| ready_pod(&m.name, zone, m.address));
        let file = RingFile::new(spec, pods.collect());
        Self {
            proxy: file.sidecar(flags).await,
            file,
            members,
        }
    }

    pub async fn routing(members: usize, routing: Value) -> Self {
        Self::start(members, json!({"routing": routing}), &[]).await
    }

    /// A key's members, primary first.
    pub fn row(&self, key: &str) -> Vec<&Member> {
        self.file
            .owners(key)
            .iter()
            .map(|name| {
                self.members
                    .iter()
                    .find(|member| member.name == *name)
                    .unwrap()
            })
            .collect()
    }

    pub async fn edit_pod(&mut self, name: &str, patch: Value) {
        self.file.edit_pod(name, patch);
        self.file.plan(&[]);
        self.file.reaches(&self.proxy).await;
    }

    pub async fn mark_down(&mut self, name: &str) {
        self.edit_pod(name, json!({"status": {"conditions": []}}))
            .await;
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.proxy.address)
    }
}
