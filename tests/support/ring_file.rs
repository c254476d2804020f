//! A ring file that the real `plan` writes.

use super::manifests::{merged, ring};
use super::net::raw;
use super::process::{self, ringway};
use super::sidecar::Sidecar;
use super::stored_table::{Block, ENDPOINTS_BLOCK, TABLE_BLOCK};
use super::wait::eventually;
use serde_json::{Value, json};
use std::fs;
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use tokio::io::AsyncReadExt;

/// A ring file, and the manifests that it is planned from.
pub struct RingFile {
    pub path: PathBuf,
    pub spec: Value,
    pub pods: Vec<Value>,
    pub folder: TempDir,
}

impl RingFile {
    /// Plans the first version. Moves are not paced, unless `spec` says so.
    pub fn new(spec: Value, pods: Vec<Value>) -> Self {
        let unpaced = json!({
            "rebalance": {"interval": "0s", "maxMoves": "100%", "maxMovesPerPartition": 16},
        });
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
        let mut items = vec![ring(self.spec.clone())];
        items.extend_from_slice(&self.pods);
        json!({"kind": "List", "items": items}).to_string()
    }

    /// Changes a pod's manifest. The file changes at the next plan.
    pub fn edit_pod(&mut self, name: &str, patch: Value) {
        let is_named = |pod: &&mut Value| pod["metadata"]["name"] == name;
        let pod = self.pods.iter_mut().find(is_named).unwrap();
        *pod = merged(pod.take(), patch);
    }

    /// Plans one step, replaces the file, and returns the report.
    pub fn plan(&self, flags: &[&str]) -> Value {
        self.plan_into(&self.path, flags)
    }

    /// Plans one step for `publish_prepared`, so that a test need not plan against a deadline.
    pub fn prepare(&self) {
        self.plan_into(&self.prepared_path(), &[]);
    }

    pub fn publish_prepared(&self) {
        fs::rename(self.prepared_path(), &self.path).unwrap();
    }

    /// Changes the JSON of the table and of the endpoints, to a state that only an operator plans.
    pub fn edit(&self, change: impl FnOnce(&mut Value, &mut Value)) {
        let bytes = fs::read(&self.path).unwrap();
        let endpoints_start = bytes.windows(8).position(|magic| magic == b"RINGWAYE");
        let (table, endpoints) = bytes.split_at(endpoints_start.unwrap());
        let mut table = Block::read(table, TABLE_BLOCK).unwrap();
        let mut endpoints = Block::read(endpoints, ENDPOINTS_BLOCK).unwrap();
        change(&mut table.header, &mut endpoints.header);

        let edited = [
            table.to_bytes(TABLE_BLOCK),
            endpoints.to_bytes(ENDPOINTS_BLOCK),
        ];
        fs::write(self.prepared_path(), edited.concat()).unwrap();
        self.publish_prepared();
    }

    fn prepared_path(&self) -> PathBuf {
        self.folder.path().join("prepared.ring")
    }

    fn plan_into(&self, out: &Path, flags: &[&str]) -> Value {
        let mut command = ringway();
        command.args(["plan", "-f", "-", "--out"]).arg(out);
        command.args(flags);
        if self.path.exists() {
            command.arg("--from").arg(&self.path);
        }
        process::json(&mut command, self.manifests().as_bytes())
    }

    /// The names of a key's members, primary first.
    pub fn replicas_of(&self, key: &str) -> Vec<String> {
        let ring = ringway::Ring::open(&self.path).unwrap();
        ring.members(key.as_bytes()).map(str::to_owned).collect()
    }

    /// Starts a sidecar on this file. It has one worker, which takes requests in their order.
    pub async fn sidecar(&self, flags: &[&str]) -> Sidecar {
        let mut command = ringway();
        command.args(["proxy", "--workers", "1", "--ring-file"]);
        Sidecar::start(command.arg(&self.path).args(flags)).await
    }

    /// Waits until a sidecar routes on exactly this file's ring.
    pub async fn wait_until_loaded_by(&self, sidecar: &Sidecar) {
        let expected = ringway::Ring::open(&self.path).unwrap();
        eventually("the sidecar has the ring", async || {
            let request = "GET /v1/ring HTTP/1.0\r\n\r\n";
            let mut response = raw::send(sidecar.admin, request).await;
            raw::read_head(&mut response).await;
            let mut bytes = Vec::new();
            response.read_to_end(&mut bytes).await.unwrap();
            ringway::Ring::from_bytes(&bytes).is_ok_and(|loaded| loaded == expected)
        })
        .await;
    }
}
