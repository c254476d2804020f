//! A caller that sends keyed requests through the proxy, and counts who answered.

use crate::cli::{Error, failed};
use crate::service::OwnedTask;
use bytes::Bytes;
use http::{Method, Request};
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use std::{collections::BTreeMap, net::SocketAddr, time::Duration};
use tokio::{net::TcpStream, sync::watch, time::sleep};

const SAMPLE: Duration = Duration::from_secs(1);
/// Longer than the proxy takes to notice a new ring file.
const CATCH_UP: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Tally {
    sent: u64,
    answered: BTreeMap<String, u64>,
    failures: Vec<String>,
}

pub struct Traffic {
    tally: watch::Sender<Tally>,
    _caller: OwnedTask,
}

impl Traffic {
    pub async fn start(proxy: SocketAddr) -> Result<Self, Error> {
        let mut sender = connect(proxy).await?;
        let tally = watch::Sender::new(Tally::default());
        let counts = tally.clone();
        let call = async move {
            for number in 0_u64.. {
                let answer = send(&mut sender, Method::GET, &format!("user-{number}")).await;
                counts.send_modify(|tally| {
                    tally.sent += 1;
                    match answer {
                        Ok(member) => *tally.answered.entry(member).or_default() += 1,
                        Err(failure) => tally.failures.push(failure.to_string()),
                    }
                });
                if sender.is_closed() {
                    return;
                }
                if number % 16 == 0 {
                    sleep(Duration::from_millis(1)).await;
                }
            }
        };
        Ok(Self {
            tally,
            _caller: OwnedTask::spawn(call),
        })
    }

    /// Who answers, over the next second.
    pub async fn sample(&self) -> BTreeMap<String, u64> {
        sleep(CATCH_UP).await;
        self.tally.send_modify(|tally| tally.answered.clear());
        sleep(SAMPLE).await;
        self.tally.borrow().answered.clone()
    }

    pub async fn finish(self) -> (u64, Vec<String>) {
        let tally = self.tally.send_replace(Tally::default());
        (tally.sent, tally.failures)
    }
}

async fn connect(proxy: SocketAddr) -> Result<SendRequest<Empty<Bytes>>, Error> {
    sleep(CATCH_UP).await;
    let stream = TcpStream::connect(proxy).await.map_err(failed)?;
    let (sender, connection) = handshake(TokioIo::new(stream)).await.map_err(failed)?;
    tokio::spawn(connection);
    Ok(sender)
}

/// Writes a key, and returns the member that a read of it goes to.
pub async fn read_and_write(proxy: SocketAddr, key: &str) -> Result<String, Error> {
    let mut sender = connect(proxy).await?;
    send(&mut sender, Method::PUT, key).await.map_err(failed)?;
    send(&mut sender, Method::GET, key).await.map_err(failed)
}

/// The member that says it answered.
async fn send(
    sender: &mut SendRequest<Empty<Bytes>>,
    method: Method,
    key: &str,
) -> Result<String, Box<dyn std::error::Error + Send + Sync>> {
    sender.ready().await?;
    let response = sender
        .send_request(
            Request::builder()
                .method(method)
                .header("host", "demo")
                .header("x-ring-key", key)
                .body(Empty::new())?,
        )
        .await?;
    let succeeded = response.status().is_success();
    let body = String::from_utf8(response.into_body().collect().await?.to_bytes().into())?;
    if succeeded {
        Ok(body.split(' ').next().unwrap_or_default().to_owned())
    } else {
        Err(body.into())
    }
}
