//! A caller that sends keyed requests through the proxy, and counts who answered.

use crate::cli::error::{Error, failed};
use crate::ring::load::{COUNTS_PATH, Counts};
use crate::service::OwnedTask;
use bytes::Bytes;
use http::{Method, Request, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::sleep;

pub const HOT_KEY: &str = "user-42";
pub const HOT_PERCENT: u64 = 30;

const SAMPLE_TIME: Duration = Duration::from_secs(1);
/// Longer than the proxy takes to notice a new ring file.
const RELOAD_TIME: Duration = Duration::from_millis(200);
/// The caller pauses after this many requests, so that it does not take a whole core.
const REQUESTS_PER_BURST: u64 = 16;
const PAUSE: Duration = Duration::from_millis(1);

type Connection = SendRequest<Empty<Bytes>>;
type RequestError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Default)]
pub struct RequestCounts {
    pub sent: u64,
    pub failures: Vec<String>,
    /// By member, since the last sample began.
    answered: BTreeMap<String, u64>,
}

#[derive(Clone, Copy)]
enum Keys {
    AllNew,
    OneHot,
}

/// A steady stream of requests.
pub struct Traffic {
    keys: watch::Sender<Keys>,
    counts: watch::Sender<RequestCounts>,
    _caller: OwnedTask,
}

impl Traffic {
    pub async fn start(proxy: SocketAddr) -> Result<Self, Error> {
        let connection = connect(proxy).await?;
        let counts = watch::Sender::new(RequestCounts::default());
        let (keys, wanted_keys) = watch::channel(Keys::AllNew);
        let caller = OwnedTask::spawn(send_until_closed(connection, wanted_keys, counts.clone()));
        Ok(Self {
            keys,
            counts,
            _caller: caller,
        })
    }

    pub fn heat_one_key(&self) {
        self.keys.send_replace(Keys::OneHot);
    }

    /// How many requests each member answers, over the next second.
    pub async fn sample(&self) -> BTreeMap<String, u64> {
        sleep(RELOAD_TIME).await;
        self.counts.send_modify(|counts| counts.answered.clear());
        sleep(SAMPLE_TIME).await;
        self.counts.borrow().answered.clone()
    }

    /// Stops sending.
    pub fn finish(self) -> RequestCounts {
        self.counts.send_replace(RequestCounts::default())
    }
}

/// Writes a key, and returns the member that a read of it goes to.
pub async fn write_and_read(proxy: SocketAddr, key: &str) -> Result<String, Error> {
    let mut connection = connect(proxy).await?;
    send(&mut connection, Method::PUT, key)
        .await
        .map_err(failed)?;
    send(&mut connection, Method::GET, key)
        .await
        .map_err(failed)
}

/// What the proxy has counted, or `None` until it has a ring with `load`.
pub async fn read_counts(admin: SocketAddr) -> Result<Option<Counts>, Error> {
    let mut connection = connect(admin).await?;
    let request = Request::get(COUNTS_PATH).header("host", "demo");
    let request = request.body(Empty::new()).map_err(failed)?;
    let (status, body) = exchange(&mut connection, request).await.map_err(failed)?;
    if status == StatusCode::SERVICE_UNAVAILABLE {
        return Ok(None);
    }
    serde_json::from_str(&body).map(Some).map_err(failed)
}

/// Connects once the proxy has had time to load the latest ring.
async fn connect(proxy: SocketAddr) -> Result<Connection, Error> {
    sleep(RELOAD_TIME).await;
    let stream = TcpStream::connect(proxy).await.map_err(failed)?;
    let (connection, driver) = handshake(TokioIo::new(stream)).await.map_err(failed)?;
    tokio::spawn(driver);
    Ok(connection)
}

async fn send_until_closed(
    mut connection: Connection,
    keys: watch::Receiver<Keys>,
    counts: watch::Sender<RequestCounts>,
) {
    for number in 0_u64.. {
        let key = match *keys.borrow() {
            Keys::OneHot if number % 100 < HOT_PERCENT => HOT_KEY.to_owned(),
            _ => format!("user-{number}"),
        };
        let result = send(&mut connection, Method::GET, &key).await;
        counts.send_modify(|counts| {
            counts.sent += 1;
            match result {
                Ok(member) => *counts.answered.entry(member).or_default() += 1,
                Err(failure) => counts.failures.push(failure.to_string()),
            }
        });

        if connection.is_closed() {
            return;
        }
        if number % REQUESTS_PER_BURST == 0 {
            sleep(PAUSE).await;
        }
    }
}

/// Sends one request, and returns the name of the member that answered it.
async fn send(
    connection: &mut Connection,
    method: Method,
    key: &str,
) -> Result<String, RequestError> {
    let request = Request::builder()
        .method(method)
        .header("host", "demo")
        .header("x-ring-key", key)
        .body(Empty::new())?;
    let (status, text) = exchange(connection, request).await?;
    if !status.is_success() {
        return Err(text.into());
    }
    // A member's response starts with its name.
    let member = text.split(' ').next().unwrap_or_default();
    Ok(member.to_owned())
}

async fn exchange(
    connection: &mut Connection,
    request: Request<Empty<Bytes>>,
) -> Result<(StatusCode, String), RequestError> {
    connection.ready().await?;
    let response = connection.send_request(request).await?;

    let status = response.status();
    let body = response.into_body().collect().await?.to_bytes();
    Ok((status, String::from_utf8(body.into())?))
}
