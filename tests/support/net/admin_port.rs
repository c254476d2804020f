//! Stands in for a sidecar's admin port, with the counts or the faults that a test chooses.

use super::address::unused_address;
use super::raw;
use crate::support::wait::eventually;
use bytes::Bytes;
use serde_json::{Value, json};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

/// What counts cover. The operator goes by rates, and this is longer than any test's sweep.
const COUNTED_SECONDS: u64 = 100;

/// The answer to `/v1/load`.
#[derive(Clone)]
pub enum Reply {
    Body(Bytes),
    /// With 404, it is of the first release, which has no `/v1/release` either.
    Status(u16),
    RedirectTo(SocketAddr),
    Never,
}

impl Reply {
    pub fn json(body: &Value) -> Self {
        Self::Body(body.to_string().into())
    }

    /// `reads` and `writes` are by partition, in requests a second.
    pub fn rates(ring_id: &str, reads: &[f64], writes: &[f64]) -> Self {
        let count = |rate: &f64| (rate * COUNTED_SECONDS as f64).round() as u64;
        Self::json(&json!({
            "id": ring_id,
            "seconds": COUNTED_SECONDS,
            "reads": reads.iter().map(count).collect::<Vec<_>>(),
            "writes": writes.iter().map(count).collect::<Vec<_>>(),
        }))
    }
}

struct State {
    reply: Reply,
    connections: usize,
    /// When each call for counts came.
    calls: Vec<Instant>,
}

/// Dropping it closes the port.
pub struct AdminPort {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

impl AdminPort {
    pub async fn start(reply: Reply) -> Self {
        let address = unused_address();
        let listener = TcpListener::bind(address).await.unwrap();
        let state = Arc::new(Mutex::new(State {
            reply,
            connections: 0,
            calls: Vec::new(),
        }));
        Self {
            address,
            task: tokio::spawn(accept(listener, state.clone())),
            state,
        }
    }

    pub fn set(&self, reply: Reply) {
        self.state.lock().unwrap().reply = reply;
    }

    pub fn connection_count(&self) -> usize {
        self.state.lock().unwrap().connections
    }

    /// When it was asked for counts.
    pub fn calls(&self) -> Vec<Instant> {
        self.state.lock().unwrap().calls.clone()
    }

    /// Waits until it has been asked for counts this many more times.
    pub async fn wait_for_more_calls(&self, count: usize) {
        let goal = self.calls().len() + count;
        eventually("the sidecar is asked", async || self.calls().len() >= goal).await;
    }
}

impl Drop for AdminPort {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn accept(listener: TcpListener, state: Arc<Mutex<State>>) {
    while let Ok((stream, _)) = listener.accept().await {
        state.lock().unwrap().connections += 1;
        tokio::spawn(serve(stream, state.clone()));
    }
}

async fn serve(mut stream: TcpStream, state: Arc<Mutex<State>>) -> io::Result<()> {
    let head = raw::read_head(&mut stream).await;
    let mut reply = state.lock().unwrap().reply.clone();
    if head.starts_with("GET /v1/load?reader=") {
        state.lock().unwrap().calls.push(Instant::now());
    } else if !matches!(reply, Reply::Status(404)) {
        let fields = ["handoff", "load", "load.maxReplicas"];
        reply = Reply::json(&json!({"release": "test", "specFields": fields}));
    }

    let (status_and_headers, body) = match reply {
        Reply::Body(body) => ("200 OK".to_owned(), body),
        Reply::Status(status) => (format!("{status} No"), Bytes::new()),
        Reply::RedirectTo(other) => (
            format!("307 Elsewhere\r\nlocation: http://{other}/v1/load"),
            Bytes::new(),
        ),
        Reply::Never => {
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
            return Ok(());
        }
    };
    let length = body.len();
    let head = format!("HTTP/1.1 {status_and_headers}\r\ncontent-length: {length}\r\n\r\n");
    stream.write_all(head.as_bytes()).await?;
    stream.write_all(&body).await
}
