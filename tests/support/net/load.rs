//! Steady keyed traffic in the background.

use super::client::{Client, Response};
use crate::support::wait::{eventually, sleep_secs};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use tokio::task::JoinSet;

/// Fewer would show nothing.
const MIN_REQUESTS: usize = 10;
const MAX_REQUESTS_PER_CALLER: usize = 1_000_000;

#[derive(Clone, Copy)]
pub struct LoadShape {
    pub method: &'static str,
    pub callers: usize,
    /// Seconds between one caller's requests.
    pub gap: f64,
}

/// A request that was not answered 200.
#[derive(Debug)]
pub struct Failure {
    pub key: String,
    pub response: Response,
}

#[derive(Default)]
struct Shared {
    keys: Vec<String>,
    /// If this is set, a request's path is this and its key.
    path_prefix: Option<&'static str>,
    stop: AtomicBool,
    completed: AtomicUsize,
}

/// Requests that each have a key of their own, which is also their `x-id`.
pub struct Load {
    shared: Arc<Shared>,
    callers: JoinSet<Vec<Failure>>,
}

impl Load {
    /// Starts light GET traffic.
    pub async fn gets(proxy: SocketAddr) -> Self {
        Self::start(
            proxy,
            LoadShape {
                method: "GET",
                callers: 2,
                gap: 0.01,
            },
        )
        .await
    }

    /// Returns once the traffic flows.
    pub async fn start(proxy: SocketAddr, shape: LoadShape) -> Self {
        Self::with_keys(proxy, shape, Vec::new()).await
    }

    /// Each caller goes round `keys`, instead of making a new one for each request.
    pub async fn with_keys(proxy: SocketAddr, shape: LoadShape, keys: Vec<String>) -> Self {
        let shared = Shared {
            keys,
            ..Shared::default()
        };
        Self::spawn(proxy, shape, Arc::new(shared)).await
    }

    /// The same, with each key in its request's path too.
    pub async fn under_path(
        proxy: SocketAddr,
        shape: LoadShape,
        prefix: &'static str,
        keys: Vec<String>,
    ) -> Self {
        let shared = Shared {
            keys,
            path_prefix: Some(prefix),
            ..Shared::default()
        };
        Self::spawn(proxy, shape, Arc::new(shared)).await
    }

    async fn spawn(proxy: SocketAddr, shape: LoadShape, shared: Arc<Shared>) -> Self {
        let mut callers = JoinSet::new();
        for caller in 0..shape.callers {
            callers.spawn(keep_calling(shared.clone(), proxy, shape, caller));
        }
        let load = Self { shared, callers };
        load.wait_for_more(1).await;
        load
    }

    /// Waits until this many more requests have completed.
    pub async fn wait_for_more(&self, requests: usize) {
        let completed = || self.shared.completed.load(Relaxed);
        let goal = completed() + requests;
        eventually("enough requests have completed", async || {
            completed() >= goal
        })
        .await;
    }

    /// Sends a few last requests, stops, and returns all that failed.
    pub async fn finish(self) -> Vec<Failure> {
        self.wait_for_more(MIN_REQUESTS).await;
        self.shared.stop.store(true, Relaxed);
        let failures = self.callers.join_all().await;
        failures.into_iter().flatten().collect()
    }

    pub async fn assert_none_failed(self) {
        let failures = self.finish().await;
        if let Some(first) = failures.first() {
            panic!("{} requests failed, first {first:?}", failures.len());
        }
    }
}

async fn keep_calling(
    shared: Arc<Shared>,
    proxy: SocketAddr,
    shape: LoadShape,
    caller: usize,
) -> Vec<Failure> {
    let method = shape.method;
    let mut client = Client::new(proxy);
    let mut failures = Vec::new();
    for number in 0..MAX_REQUESTS_PER_CALLER {
        if shared.stop.load(Relaxed) {
            break;
        }
        let key = match number.checked_rem(shared.keys.len()) {
            Some(index) => shared.keys[index].clone(),
            None => format!("{method}-{caller}-{number}"),
        };
        let body = if method == "GET" {
            String::new()
        } else {
            key.clone()
        };
        let headers = [("x-ring-key", key.as_str()), ("x-id", key.as_str())];
        let path = match shared.path_prefix {
            Some(prefix) => format!("{prefix}{key}"),
            None => "/".to_owned(),
        };
        let response = client.send(method, &path, &headers, body).await;
        if response.status != 200 {
            failures.push(Failure { key, response });
        }
        shared.completed.fetch_add(1, Relaxed);
        sleep_secs(shape.gap).await;
    }
    failures
}
