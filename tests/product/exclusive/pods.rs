//! Pods whose processes the test runs itself, so that they can outlive their objects.

use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::{merged, pod, readiness_patch};
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client, Response};
use crate::support::net::member::Member;
use crate::support::net::raw;
use crate::support::net::relay::Relay;
use crate::support::sidecar::Sidecar;
use bytes::Bytes;
use http::Request;
use serde_json::{Value, json};
use std::net::SocketAddr;
use tokio::net::TcpStream;

pub struct Pod {
    pub name: String,
    pub application: Member,
    pub sidecar: Sidecar,
    /// Stands between the guard and the API server.
    pub to_api: Relay,
    /// Stands between the guard and all who call the pod's address.
    pub to_guard: Relay,
    /// Only the test calls this. It is a caller on the pod's side of any cut.
    guard_address: SocketAddr,
    namespace: Namespace,
}

/// A partition and an epoch.
pub type Term = (u64, u64);

impl Pod {
    /// Its guard starts before it is Ready.
    pub async fn start(namespace: &Namespace, name: &str) -> Self {
        Self::with_flags(namespace, name, |uid| format!("--pod-uid={uid}")).await
    }

    pub async fn with_flags(namespace: &Namespace, name: &str, flags: fn(&str) -> String) -> Self {
        let guard_address = unused_address();
        let to_guard = Relay::to(guard_address).await;
        let uid = create(namespace, name, to_guard.address).await;
        let application = Member::start(name, unused_address());

        let (relayed, to_api) = namespace.through_relay().await;
        let mut command = relayed.command_line(&format!(
            "ringway proxy --ring cache --workers 1 --pod {name} --guard {} \
             --guard-listen {guard_address} {}",
            application.address,
            flags(&uid)
        ));
        let sidecar = Sidecar::start(&mut command).await;
        mark_ready(namespace, name, to_guard.address).await;
        Self {
            name: name.to_owned(),
            application,
            sidecar,
            to_api,
            to_guard,
            guard_address,
            namespace: namespace.clone(),
        }
    }

    /// What `/v1/partitions?after=VERSION` answers.
    pub async fn partitions_after(&self, version: &Value) -> Value {
        let path = format!("/v1/partitions?after={version}");
        client::get(self.sidecar.admin, &path).await.json()
    }

    pub async fn terms(&self) -> Vec<Term> {
        let listing = self.partitions_after(&json!(0)).await;
        let number = |term: &Value, field: &str| term[field].as_u64().unwrap();
        let owns = listing["owns"].as_array().into_iter().flatten();
        owns.map(|term| (number(term, "partition"), number(term, "epoch")))
            .collect()
    }

    /// Calls the guard as a sidecar would that still believes in `term`.
    pub async fn call(&self, term: Term) -> Response {
        let headers = self.routing_headers(term).await;
        let headers: Vec<_> = headers.iter().map(|(name, it)| (*name, &**it)).collect();
        let mut client = Client::new(self.guard_address);
        client.send("GET", "/", &headers, "").await
    }

    /// The same, but it leaves the request open. `start` is its line and any further headers.
    pub async fn open(&self, term: Term, start: &str) -> TcpStream {
        let mut head = format!("{start}\r\nHost: x\r\n");
        for (name, value) in self.routing_headers(term).await {
            head += &format!("{name}: {value}\r\n");
        }
        raw::send(self.guard_address, head + "\r\n").await
    }

    /// Opens an HTTP/2 stream in both directions, and waits for the response's headers.
    pub async fn open_duplex(&self, term: Term) -> (h2::SendStream<Bytes>, h2::RecvStream) {
        let socket = TcpStream::connect(self.guard_address).await.unwrap();
        let (mut client, connection) = h2::client::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        let mut request = Request::post("http://x/duplex");
        for (name, value) in self.routing_headers(term).await {
            request = request.header(name, value);
        }
        let (response, upload) = client
            .send_request(request.body(()).unwrap(), false)
            .unwrap();
        (upload, response.await.unwrap().into_body())
    }

    /// Opens an event stream, and waits for its first event.
    pub async fn open_stream(&self, term: Term) -> TcpStream {
        let mut stream = self.open(term, "GET /events HTTP/1.1").await;
        raw::read_through(&mut stream, "data: tick").await;
        stream
    }

    async fn routing_headers(&self, (partition, epoch): Term) -> [(&'static str, String); 5] {
        let status = &self.namespace.get("Ring", "cache").await["status"];
        [
            ("ringway-ring", status["id"].as_str().unwrap().to_owned()),
            ("ringway-version", "1".to_owned()),
            ("ringway-member", self.name.clone()),
            ("ringway-partition", partition.to_string()),
            ("ringway-epoch", epoch.to_string()),
        ]
    }
}

/// Creates a pod whose port is that of `address`, and returns its UID.
pub async fn create(namespace: &Namespace, name: &str, address: SocketAddr) -> String {
    let mut object = pod(name, name);
    object["spec"]["containers"][0]["ports"][0]["containerPort"] = address.port().into();
    let created = namespace.apply(object).await;
    created["metadata"]["uid"].as_str().unwrap().to_owned()
}

pub async fn mark_ready(namespace: &Namespace, name: &str, address: SocketAddr) {
    let ip = address.ip();
    let addressed = json!({"status": {"podIP": ip, "podIPs": [{"ip": ip}]}});
    let patch = merged(readiness_patch(true), addressed);
    namespace.patch_pod_status(name, patch).await.unwrap();
}
