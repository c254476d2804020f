//! Each example store keeps the rules of `docs/handoff.md`. The test plays its guard and operator.

use super::programs::Program;
use crate::support::net::address::unused_address;
use crate::support::net::client::{Client, Response};
use crate::support::net::raw;
use crate::support::process::Process;
use crate::support::wait::{before_hang, eventually};
use futures::FutureExt;
use serde_json::json;
use std::net::SocketAddr;
use std::time::SystemTime;
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

const ROUTED: [(&str, &str); 2] = [("ringway-partition", "7"), ("ringway-version", "3")];
const ONLY_IF_NEW: (&str, &str) = ("if-none-match", "*");

#[tokio::test]
async fn the_rust_store_keeps_the_contract() {
    assert_keeps_the_contract(Program::Rust).await;
}

#[tokio::test]
async fn the_python_store_keeps_the_contract() {
    assert_keeps_the_contract(Program::Python).await;
}

async fn assert_keeps_the_contract(program: Program) {
    let mut store = Store::start(program).await;
    assert_the_highest_stamp_wins(&store).await;
    assert_preconditions_are_tested(&store).await;
    assert_a_write_that_is_cut_short_is_dropped(&store).await;
    assert_copies_merge_and_outlive_an_older_release(&store, program).await;
    assert_a_slow_copy_outlives_the_call_and_runs_once(&store).await;
    assert!(store.process.terminate().await.success());
}

async fn assert_the_highest_stamp_wins(store: &Store) {
    store.write("PUT", "late", "20", &[], "new").await;
    store.write("PUT", "late", "10", &[], "old").await;
    assert_eq!(store.read("late").await, (200, 20, "new".into()));

    store.write("DELETE", "gone", "20", &[], "").await;
    store.write("PUT", "gone", "10", &[], "old").await;
    assert_eq!(store.read("gone").await, (404, 20, "".into()));

    for (key, values) in [("tie-1", ["a", "b"]), ("tie-2", ["b", "a"])] {
        for value in values {
            store.write("PUT", key, "10", &[], value).await;
        }
        assert_eq!(store.read(key).await, (200, 10, "b".into()));
    }

    let before = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    store.send("PUT", "/kv/unstamped", &ROUTED, "").await;
    let (_, stamp, _) = store.read("unstamped").await;
    assert!(stamp >= before, "{stamp} is not in nanoseconds");
}

async fn assert_preconditions_are_tested(store: &Store) {
    let create = async |stamp, value| store.write("PUT", "k", stamp, &[ONLY_IF_NEW], value).await;
    assert_eq!(create("10", "first").await, 204);
    assert_eq!(create("20", "second").await, 412);
    store.write("DELETE", "k", "30", &[], "").await;
    assert_eq!(create("30", "not above the delete").await, 412);
    assert_eq!(create("31", "third").await, 204);

    let incoming = [ONLY_IF_NEW, ("ringway-role", "incoming")];
    store.write("PUT", "k", "40", &incoming, "accepted").await;
    assert_eq!(store.read("k").await, (200, 40, "accepted".into()));
}

async fn assert_a_write_that_is_cut_short_is_dropped(store: &Store) {
    let request = "PUT /kv/cut HTTP/1.1\r\nhost: store\r\nringway-partition: 7\r\n\
                   ringway-version: 3\r\ncontent-length: 5\r\n\r\nhell";
    let mut stream = raw::send(store.address, request).await;
    stream.shutdown().await.unwrap();
    raw::read_until_closed(&mut stream).await;
    assert_eq!(store.read("cut").await, (404, 0, "".into()));
}

async fn assert_copies_merge_and_outlive_an_older_release(store: &Store, program: Program) {
    let sources = [Store::start(program).await, Store::start(program).await];
    sources[0].write("PUT", "late", "15", &[], "older").await;
    sources[0].write("PUT", "a", "10", &[], "a").await;
    sources[1].write("PUT", "b", "10", &[], "b").await;
    store.copy(&sources, 4).await;
    assert_eq!(store.read("late").await, (200, 20, "new".into()));
    assert_eq!(store.read("a").await, (200, 10, "a".into()));
    assert_eq!(store.read("b").await, (200, 10, "b".into()));

    // A catch-up asks for a partition that the store already holds.
    sources[1].write("DELETE", "a", "11", &[], "").await;
    store.copy(&sources, 6).await;
    assert_eq!(store.read("a").await, (404, 11, "".into()));

    answer(store.next_poll().await, "not JSON").await;
    let poll = store.release(store.next_poll().await, 5).await;
    assert_eq!(store.read("b").await, (200, 10, "b".into()));
    store.release(poll, 6).await;
    assert_eq!(store.read("b").await, (404, 0, "".into()));
}

async fn assert_a_slow_copy_outlives_the_call_and_runs_once(store: &Store) {
    let source = TcpListener::bind(unused_address()).await.unwrap();
    let from = json!([{"name": "source", "address": source.local_addr().unwrap()}]);
    let slow = json!({"partition": 8, "version": 9, "from": from});
    let quick = json!({"partition": 9, "version": 9, "from": []});
    let call = json!({"id": "ring", "version": 9, "gains": [slow, quick]}).to_string();

    tokio::join!(
        store.call_until_ready(&call, &[9]),
        store.call_until_ready(&call, &[9]),
    );
    // The first try fails, and a later call starts another.
    drop(next_request(&source).await);
    let serve = async { answer(next_request(&source).await, "[]").await };
    tokio::join!(store.call_until_ready(&call, &[8, 9]), serve);

    store.call_until_ready(&call, &[8, 9]).await;
    assert!(source.accept().now_or_never().is_none(), "it copied again");
}

async fn next_request(listener: &TcpListener) -> TcpStream {
    let (mut request, _) = before_hang(listener.accept()).await.unwrap();
    raw::read_head(&mut request).await;
    request
}

async fn answer(mut request: TcpStream, body: &str) {
    let response = format!("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{body}");
    request.write_all(response.as_bytes()).await.unwrap();
}

struct Store {
    address: SocketAddr,
    /// Stands in for its sidecar's admin port.
    admin: TcpListener,
    process: Process,
    _volume: TempDir,
}

impl Store {
    async fn start(program: Program) -> Self {
        let address = unused_address();
        let admin = TcpListener::bind(unused_address()).await.unwrap();
        let volume = tempfile::tempdir().unwrap();
        let process = program.start(volume.path(), address, admin.local_addr().unwrap());
        eventually("the store listens", async || {
            TcpStream::connect(address).await.is_ok()
        })
        .await;
        Self {
            address,
            admin,
            process,
            _volume: volume,
        }
    }

    async fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Response {
        let mut client = Client::new(self.address);
        client.send(method, path, headers, body.to_owned()).await
    }

    async fn write(
        &self,
        method: &str,
        key: &str,
        stamp: &str,
        headers: &[(&str, &str)],
        value: &str,
    ) -> u16 {
        let headers = [&ROUTED[..], &[("ringway-stamp", stamp)], headers].concat();
        let path = format!("/kv/{key}");
        self.send(method, &path, &headers, value).await.status
    }

    /// The status, the stamp and the value.
    async fn read(&self, key: &str) -> (u16, u128, String) {
        let read = self.send("GET", &format!("/kv/{key}"), &ROUTED, "").await;
        let stamp = read.header("ringway-stamp").parse().unwrap_or(0);
        (read.status, stamp, read.body)
    }

    async fn copy(&self, sources: &[Self], version: u64) {
        let describe = |source: &Self| json!({"name": "source", "address": source.address});
        let from: Vec<_> = sources.iter().map(describe).collect();
        let gain = json!({"partition": 7, "version": version, "from": from});
        let call = json!({"id": "ring", "version": version, "gains": [gain]}).to_string();

        let from_a_caller = self.send("POST", "/handoff", &ROUTED, &call).await;
        assert_eq!(from_a_caller.status, 404);
        self.call_until_ready(&call, &[7]).await;
    }

    /// Repeats a call, as the operator does.
    async fn call_until_ready(&self, call: &str, partitions: &[u64]) {
        eventually("the partitions are ready", async || {
            let answer = self.send("POST", "/handoff", &[], call).await;
            answer.json() == json!({"ready": partitions})
        })
        .await;
    }

    async fn next_poll(&self) -> TcpStream {
        next_request(&self.admin).await
    }

    /// Lets the store drop the partition, and returns its next poll, which shows that it has acted.
    async fn release(&self, poll: TcpStream, version: u64) -> TcpStream {
        let body = json!({"id": "ring", "version": version, "gains": [], "mayDrop": [7]});
        answer(poll, &body.to_string()).await;
        self.next_poll().await
    }
}
