//! Runs one script of calls in all three ways, and compares what was seen.

use crate::differences;
use crate::peer::{Peer, Program};
use crate::support::manifests::merged;
use crate::support::net::address::unused_address;
use crate::support::route::{Route, Topology};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::net::SocketAddr;

/// A client and a server of its own, with one of the three ways between them.
pub struct Pair {
    pub client: Peer,
    pub server: Peer,
    pub server_program: Program,
    server_address: SocketAddr,
    /// From the servers that have been stopped.
    earlier_reports: Vec<Value>,
    _route: Route,
}

/// By who saw it, and the call's id.
type ReportsByCall = BTreeMap<String, Value>;

pub async fn compare(client: Program, server: Program, script: impl AsyncFn(&mut Pair)) {
    let run = async |topology| {
        let mut pair = Pair::start(client, server, topology).await;
        script(&mut pair).await;
        pair.seen()
    };
    let (direct, sidecar, guarded) = tokio::join!(
        run(Topology::Direct),
        run(Topology::Sidecar),
        run(Topology::SidecarAndGuard)
    );

    let mut mismatches = Vec::new();
    for (topology, seen) in [
        (Topology::Sidecar, sidecar),
        (Topology::SidecarAndGuard, guarded),
    ] {
        assert_eq!(
            Vec::from_iter(seen.keys()),
            Vec::from_iter(direct.keys()),
            "{topology:?}"
        );
        for (what, report) in seen {
            if report != direct[&what] {
                mismatches.push(format!(
                    "{what}\n  Direct: {}\n  {topology:?}: {report}",
                    direct[&what]
                ));
            }
        }
    }
    assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
}

impl Pair {
    async fn start(client: Program, server: Program, topology: Topology) -> Self {
        let server_address = unused_address();
        let route = Route::start(topology, server_address, json!({})).await;
        Self {
            server: Peer::server(server, server_address).await,
            client: Peer::client(client, route.address),
            server_program: server,
            server_address,
            earlier_reports: Vec::new(),
            _route: route,
        }
    }

    pub fn begin(&self, id: &str, call: Value) {
        let call = merged(call, json!({"headers": {"x-id": id}}));
        self.client.process.send_line(&call.to_string());
    }

    /// What the client saw.
    pub async fn end_of(&self, id: &str) -> Value {
        self.client
            .wait_for_report(&format!("{id} has ended"), |report| report["id"] == id)
            .await
    }

    pub async fn call(&self, id: &str, call: Value) -> Value {
        self.begin(id, call);
        self.end_of(id).await
    }

    pub async fn wait_until_at_server(&self, id: &str) {
        self.server
            .wait_for_report(&format!("{id} is at the server"), |report| {
                report["id"] == id
            })
            .await;
    }

    pub async fn wait_until_cancelled_at_server(&self, id: &str) {
        let is_wanted = |report: &Value| report["id"] == id && report["cancelled"] == true;
        self.server
            .wait_for_report(&format!("{id} is cancelled"), is_wanted)
            .await;
    }

    pub fn cancel(&self) {
        self.client.process.send_line("{}");
    }

    /// Starts another server at the same address, once the signal has ended this one.
    pub async fn restart_server(&mut self, signal: &str) {
        self.server.process.signal(signal);
        self.server.process.wait_for_exit().await;
        self.earlier_reports.extend(self.server.reports());
        self.server = Peer::server(self.server_program, self.server_address).await;
    }

    fn seen(self) -> ReportsByCall {
        let at_server = [self.earlier_reports, self.server.reports()].concat();
        let mut seen = ReportsByCall::new();
        for (who, reports) in [("client", self.client.reports()), ("server", at_server)] {
            for report in reports {
                if let Some(id) = report["id"].as_str() {
                    let so_far = seen.entry(format!("{who} {id}")).or_insert(json!([]));
                    so_far
                        .as_array_mut()
                        .unwrap()
                        .push(differences::remove(report));
                }
            }
        }
        seen
    }
}
