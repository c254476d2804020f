//! Watches a Ring's sidecars, and asks each of them, once, which release it is.

use super::admin_client::{self, AdminError};
use crate::api::objects::PodObject;
use crate::api::pod::{ADMIN_PORT_NAME, INJECT_LABEL};
use crate::api::release::{RELEASE_PATH, Release};
use crate::cluster::reflector::{Contents, Health, Reflector, Scope};
use crate::operator::client::RingClient;
use crate::operator::state::sidecars::SidecarReleases;
use crate::service::{Backoff, OwnedTask};
use futures::{StreamExt, stream};
use http::StatusCode;
use k8s_openapi::api::core::v1;
use std::collections::BTreeMap;
use std::{net::SocketAddr, time::Duration};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

const CALL_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_CONCURRENT_CALLS: usize = 16;
const MAX_BODY_BYTES: usize = 16 << 10;
/// Stretches the usual back-off to a minute, as a NetworkPolicy may refuse these calls for good.
const BACKOFF_FACTOR: u32 = 6;

/// A running sidecar. It is another one after a restart, which may bring a new image.
#[derive(Clone, PartialEq)]
pub struct Sidecar {
    pub admin: SocketAddr,
    uid: Option<String>,
    restarts: u64,
}

impl Sidecar {
    fn of(pod: PodObject) -> Option<Self> {
        let ip = pod.status.pod_ip.as_ref()?.parse().ok()?;
        let port = pod.spec.port_named(ADMIN_PORT_NAME)?;
        let is_running = pod.status.is_running() && pod.metadata.deletion_timestamp.is_none();
        is_running.then(|| Self {
            admin: SocketAddr::new(ip, port),
            uid: pod.metadata.uid,
            restarts: pod.status.restarts(),
        })
    }
}

/// The labelled pods, each with its sidecar if that runs.
pub type SidecarPods = watch::Receiver<Contents<Option<Sidecar>>>;

pub struct SidecarSurvey {
    pub pods: Reflector<Option<Sidecar>>,
    /// `None` until each pod has been asked once.
    pub releases: watch::Receiver<Option<SidecarReleases>>,
    _task: OwnedTask,
}

impl SidecarSurvey {
    pub fn start(client: &RingClient) -> Self {
        let cluster = &client.context.cluster;
        let api = cluster.partial_api::<v1::Pod, _, _>(Some(&client.identity.namespace));
        let labelled = Scope::Labelled(format!("{INJECT_LABEL}={}", client.identity.name));
        let pods = cluster.reflect(api, labelled, Sidecar::of);
        client.context.metrics.track_watch(&pods);

        let (sender, releases) = watch::channel(None);
        Self {
            _task: OwnedTask::spawn(survey(pods.contents.clone(), sender)),
            pods,
            releases,
        }
    }

    pub async fn changed(&mut self) {
        tokio::select! {
            _ = self.pods.contents.changed() => {}
            _ = self.releases.changed() => {}
        }
    }
}

struct Answer {
    sidecar: Sidecar,
    release: Result<Release, String>,
}

async fn survey(mut pods: SidecarPods, releases: watch::Sender<Option<SidecarReleases>>) {
    let mut answers: BTreeMap<String, Answer> = BTreeMap::new();
    let mut backoff = Backoff::default();
    let mut retry_at = None;

    loop {
        tokio::select! {
            Ok(()) = pods.changed() => {}
            () = sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {
                answers.retain(|_, answer| answer.release.is_ok());
                retry_at = None;
            }
            else => return,
        }

        if pods.borrow().health != Health::Current {
            continue;
        }
        let mut unasked = running_sidecars(&pods.borrow_and_update());
        answers.retain(|pod, answer| unasked.get(pod) == Some(&answer.sidecar));
        unasked.retain(|pod, _| !answers.contains_key(pod));
        let calls = stream::iter(unasked).map(|(pod, sidecar)| async move {
            let release = ask(sidecar.admin).await;
            (pod, Answer { sidecar, release })
        });
        let mut calls = calls.buffer_unordered(MAX_CONCURRENT_CALLS);
        while let Some((pod, answer)) = calls.next().await {
            answers.insert(pod, answer);
        }

        if retry_at.is_none() && answers.values().any(|answer| answer.release.is_err()) {
            retry_at = Some(Instant::now() + backoff.next_wait() * BACKOFF_FACTOR);
        }
        let by_pod = answers
            .iter()
            .map(|(pod, answer)| (pod.clone(), answer.release.clone()));
        releases.send_replace(Some(by_pod.collect()));
    }
}

fn running_sidecars(pods: &Contents<Option<Sidecar>>) -> BTreeMap<String, Sidecar> {
    let items = pods.items.iter();
    items
        .filter_map(|(key, sidecar)| Some((key.name.clone(), sidecar.clone()?)))
        .collect()
}

async fn ask(admin: SocketAddr) -> Result<Release, String> {
    let call = admin_client::get(admin, RELEASE_PATH, MAX_BODY_BYTES);
    match timeout(CALL_TIMEOUT, call).await {
        Ok(Ok(body)) => {
            serde_json::from_slice(&body).map_err(|_| "its answer is not a sidecar's".to_owned())
        }
        Ok(Err(AdminError::Status(StatusCode::NOT_FOUND))) => Ok(Release::first()),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_elapsed) => Err(format!("it did not answer within {CALL_TIMEOUT:?}")),
    }
}
