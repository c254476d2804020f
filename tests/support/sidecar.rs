//! A running `ringway proxy`.

use super::net::client::{self, Client, Response};
use super::process::Process;
use super::wait::eventually;
use bytes::Bytes;
use serde_json::Value;
use std::net::SocketAddr;
use std::process::Command;

pub struct Sidecar {
    pub process: Process,
    pub address: SocketAddr,
    pub admin: SocketAddr,
    /// The sockets that it had before anyone connected.
    idle_sockets: usize,
}

impl Sidecar {
    /// Runs `command`, which is `ringway proxy` with its source, and waits until it is ready.
    pub async fn start(command: &mut Command) -> Self {
        if !command.get_args().any(|argument| argument == "--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        let process = Process::start(command.args(["--admin-listen", "127.0.0.1:0"]));
        let address = process.logged_address("listen").await;
        let admin = process.logged_address("admin").await;
        let idle_sockets = process.sockets();

        eventually("the sidecar is ready", async || {
            client::get(admin, "/readyz").await.status == 200
        })
        .await;
        Self {
            process,
            address,
            admin,
            idle_sockets,
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// `/v1/status`, or null before it has a ring.
    pub async fn status(&self) -> Value {
        let response = client::get(self.admin, "/v1/status").await;
        serde_json::from_str(&response.body).unwrap_or_default()
    }

    pub async fn wait_for_status(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        eventually(what, async || holds(&self.status().await)).await;
    }

    /// The value of `ringway_proxy_SERIES`.
    pub async fn metric(&self, series: &str) -> f64 {
        client::metric(self.admin, &format!("ringway_proxy_{series}")).await
    }

    pub async fn get(&self, key: &str) -> Response {
        self.send("GET", "/", key, "").await
    }

    /// Sends a keyed request on a new connection.
    pub async fn send(
        &self,
        method: &str,
        path: &str,
        key: &str,
        body: impl Into<Bytes>,
    ) -> Response {
        let mut client = Client::new(self.address);
        client
            .send(method, path, &[("x-ring-key", key)], body)
            .await
    }

    /// Waits until a sidecar that follows a file has no connection to a caller or a member.
    pub async fn wait_until_no_connection_is_open(&self) {
        eventually("the sidecar has closed its connections", async || {
            self.process.sockets() <= self.idle_sockets
        })
        .await;
    }
}
