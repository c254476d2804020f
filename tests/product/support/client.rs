//! An HTTP/1.1 caller, and steady traffic made of several.

use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::{net::TcpStream, task::JoinSet};

/// Status 0 means that the exchange broke.
#[derive(Debug, Default)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    pub fn member(&self) -> &str {
        self.header("ringway-member")
    }

    pub fn error(&self) -> (u16, &str) {
        (self.status, self.header("ringway-error"))
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

pub struct Client {
    address: SocketAddr,
    sender: Option<SendRequest<Full<Bytes>>>,
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            sender: None,
        }
    }

    pub async fn send(
        &mut self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: Bytes,
    ) -> Answer {
        let request = Request::builder()
            .method(method)
            .uri(path)
            .header("host", "localhost");
        let request = headers.iter().fold(request, |request, (name, value)| {
            request.header(*name, *value)
        });
        let answer = self.exchange(request.body(Full::new(body)).unwrap()).await;
        answer.unwrap_or_else(|error| Answer {
            body: format!("{error:?}"),
            ..Answer::default()
        })
    }

    async fn exchange(
        &mut self,
        request: Request<Full<Bytes>>,
    ) -> Result<Answer, Box<dyn std::error::Error + Send + Sync>> {
        let mut sender = match self.sender.take() {
            Some(sender) if !sender.is_closed() => sender,
            _ => {
                let stream = TcpStream::connect(self.address).await?;
                stream.set_nodelay(true)?;
                let (sender, connection) = handshake(TokioIo::new(stream)).await?;
                tokio::spawn(connection);
                sender
            }
        };
        sender.ready().await?;
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = String::from_utf8_lossy(&body.collect().await?.to_bytes()).into_owned();
        self.sender = Some(sender);
        Ok(Answer {
            status: head.status.as_u16(),
            headers: head.headers,
            body,
        })
    }
}

pub async fn get(address: SocketAddr, path: &str) -> Answer {
    Client::new(address)
        .send("GET", path, &[], Bytes::new())
        .await
}

/// Sends bytes as they are, and returns all that comes back until the connection closes.
pub async fn raw(address: SocketAddr, request: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let _ = stream.write_all(request.as_bytes()).await;
    let mut response = Vec::new();
    let _ = tokio::time::timeout(super::seconds(30.0), stream.read_to_end(&mut response))
        .await
        .unwrap();
    String::from_utf8_lossy(&response).into_owned()
}

/// Keyed requests, each with an `x-id` of its own, until stopped or a bound is reached.
pub struct Load {
    stop: Arc<AtomicBool>,
    callers: JoinSet<(usize, Vec<Answer>)>,
}

impl Load {
    pub fn gets(address: SocketAddr) -> Self {
        Self::start(address, "GET", 2, 0.01)
    }

    pub fn start(address: SocketAddr, method: &'static str, callers: usize, gap: f64) -> Self {
        let mut load = Self {
            stop: Arc::default(),
            callers: JoinSet::new(),
        };
        for caller in 0..callers {
            let stop = load.stop.clone();
            load.callers.spawn(async move {
                let (mut client, mut sent, mut failures) = (Client::new(address), 0, Vec::new());
                while !stop.load(Ordering::Relaxed) && sent < 1_000_000 {
                    let id = format!("{method}-{caller}-{sent}");
                    let body = if method == "GET" {
                        Bytes::new()
                    } else {
                        id.clone().into()
                    };
                    let answer = client
                        .send(method, "/", &[("x-ring-key", &id), ("x-id", &id)], body)
                        .await;
                    failures.extend((answer.status != 200).then_some(answer));
                    sent += 1;
                    super::pause(gap).await;
                }
                (sent, failures)
            });
        }
        load
    }

    pub async fn failures(self) -> Vec<Answer> {
        self.stop.store(true, Ordering::Relaxed);
        let (sent, failures): (Vec<usize>, Vec<Vec<Answer>>) =
            self.callers.join_all().await.into_iter().unzip();
        assert!(
            sent.iter().sum::<usize>() >= 10,
            "too few requests were sent to show anything"
        );
        failures.into_iter().flatten().collect()
    }

    pub async fn assert_none_failed(self) {
        let failures = self.failures().await;
        assert!(
            failures.is_empty(),
            "{} requests failed, first {:?}",
            failures.len(),
            failures[0]
        );
    }
}
