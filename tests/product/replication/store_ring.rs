//! A real sidecar on a ring of one partition, whose file the test writes field by field.

use super::member::Member;
use crate::support::manifests::merged;
use crate::support::net::client::{self, Client, Response};
use crate::support::process::ringway;
use crate::support::sidecar::Sidecar;
use crate::support::stored_table::{Block, ENDPOINTS_BLOCK, TABLE_BLOCK};
use crate::support::wait::eventually;
use bytes::Bytes;
use serde_json::{Value, json};
use std::fs;
use tempfile::TempDir;
use tokio::task::JoinHandle;

pub const KEY: (&str, &str) = ("x-ring-key", "k");
/// Members `m-0` to `m-3`. Each of a row's cells then has three bits.
const MEMBER_COUNT: usize = 4;
const CELL_BITS: usize = 3;

/// One version of the ring.
#[derive(Clone)]
pub struct Version {
    number: u64,
    row: Vec<usize>,
    routing: Value,
    /// Null without `handoff`.
    handoffs: Value,
    endpoint_patches: [Value; MEMBER_COUNT],
}

impl Version {
    pub fn without_handoff(row: &[usize], routing: Value) -> Self {
        Self {
            number: 1,
            row: row.to_vec(),
            routing,
            handoffs: Value::Null,
            endpoint_patches: [(); MEMBER_COUNT].map(|()| json!({})),
        }
    }

    pub fn first(row: &[usize], routing: Value) -> Self {
        Self {
            handoffs: json!({"open": [], "changes": [[0, 0]], "losses": []}),
            ..Self::without_handoff(row, routing)
        }
    }

    /// The next version, in which the partition changes to this row, and has no hand-off.
    pub fn then(&self, row: &[usize]) -> Self {
        let mut next = self.clone();
        next.number += 1;
        next.row = row.to_vec();
        let last_change = &self.handoffs["changes"][0][0];
        next.with(json!({"open": [], "changes": [[self.number + 1, last_change]]}))
    }

    pub fn handing_to(self, row: &[usize], newcomer: usize) -> Self {
        let handoff = json!({
            "partition": 0, "since": self.number, "beganAt": 0, "to": row, "incoming": [newcomer],
            "incarnation": 0, "from": [self.row[0]], "partial": false, "copy": null,
        });
        self.with(json!({"open": [handoff]}))
    }

    pub fn with_behind(self, members: &[usize], need: &str) -> Self {
        let behind = |member| json!({"partition": 0, "member": member, "need": need});
        self.with(json!({"behind": Vec::from_iter(members.iter().map(behind))}))
    }

    /// Sets fields of the table's `handoffs`.
    pub fn with(mut self, fields: Value) -> Self {
        self.handoffs = merged(self.handoffs, fields);
        self
    }

    pub fn with_endpoint(mut self, member: usize, fields: Value) -> Self {
        self.endpoint_patches[member] = fields;
        self
    }

    fn encode(&self, members: &[Member]) -> Vec<u8> {
        let name = |index| format!("m-{index}");
        let member = |index| json!({"name": name(index), "weight": 1.0, "domain": []});
        let layout = json!({
            "name": "store", "id": "id", "version": self.number, "replicas": self.row.len(),
            "topology": [], "members": Vec::from_iter((0..MEMBER_COUNT).map(member)),
            "due": vec![0.0; MEMBER_COUNT], "history": [], "forgottenUntil": 0, "eased": [],
            "handoffs": self.handoffs,
        });
        let endpoint = |index: usize| {
            let up = json!({"name": name(index), "address": members[index].address});
            merged(up, self.endpoint_patches[index].clone())
        };
        let endpoints = json!({
            "id": "id", "routing": self.routing, "frozen": false,
            "members": Vec::from_iter((0..MEMBER_COUNT).map(endpoint)),
        });
        let table = block(TABLE_BLOCK, &layout, &self.encode_table());
        [table, block(ENDPOINTS_BLOCK, &endpoints, &[])].concat()
    }

    fn encode_table(&self) -> Vec<u8> {
        let cell = |(place, member): (usize, &usize)| (member + 1) << (place * CELL_BITS);
        let cells: usize = self.row.iter().enumerate().map(cell).sum();
        let mut body = 1_u32.to_le_bytes().to_vec();
        body.push(self.row.len() as u8);
        body.extend(&cells.to_le_bytes()[..(self.row.len() * CELL_BITS).div_ceil(8)]);
        body
    }
}

fn block(kind: u8, header: &Value, body: &[u8]) -> Vec<u8> {
    let header = header.clone();
    Block { header, body }.to_bytes(kind)
}

pub struct StoreRing {
    pub members: Vec<Member>,
    pub proxy: Sidecar,
    folder: TempDir,
}

impl StoreRing {
    pub async fn start(version: &Version) -> Self {
        Self::with_workers(1, version).await
    }

    pub async fn with_workers(workers: usize, version: &Version) -> Self {
        let mut members = Vec::new();
        for _ in 0..MEMBER_COUNT {
            members.push(Member::start().await);
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ring");
        fs::write(&path, version.encode(&members)).unwrap();

        let mut command = ringway();
        command.args(["proxy", "--workers", &workers.to_string(), "--ring-file"]);
        let proxy = Sidecar::start(command.arg(path)).await;
        Self {
            members,
            proxy,
            folder,
        }
    }

    /// Returns once the sidecar routes on it.
    pub async fn publish(&self, version: &Version) {
        let next = self.folder.path().join("next");
        fs::write(&next, version.encode(&self.members)).unwrap();
        fs::rename(next, self.folder.path().join("ring")).unwrap();
        eventually("the sidecar has the ring", async || {
            let status = client::get(self.proxy.admin, "/v1/status").await;
            status.json()["version"] == version.number
        })
        .await;
    }

    /// Starts a request on a new connection.
    pub fn send(
        &self,
        method: &'static str,
        headers: &[(&'static str, &'static str)],
        body: impl Into<Bytes>,
    ) -> JoinHandle<Response> {
        let mut client = Client::new(self.proxy.address);
        let headers = [headers, &[KEY]].concat();
        let body = body.into();
        tokio::spawn(async move { client.send(method, "/", &headers, body).await })
    }

    pub fn put(&self) -> JoinHandle<Response> {
        self.send("PUT", &[], "value")
    }

    pub fn get(&self) -> JoinHandle<Response> {
        self.send("GET", &[], "")
    }

    /// Checks that these members were sent nothing more. A sidecar finishes its writes before it
    /// exits.
    pub async fn stop_and_assert_no_request_at(mut self, members: &[usize]) {
        self.proxy.process.terminate().await;
        for &member in members {
            assert!(self.members[member].has_no_request().await, "m-{member}");
        }
    }
}
