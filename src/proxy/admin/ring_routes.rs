//! The admin routes that are about one ring.

use super::listing::Lister;
use super::member_state::MemberState;
use super::responses::{no_ring, on_blocking_thread, page_file};
use super::{load, partitions, prestop, status};
use crate::headers::PRE_STOP_PATH;
use crate::proxy::state::{CurrentRing, DrainTime, Fence, Lease, Metrics, Snapshot};
use crate::ring::load::COUNTS_PATH;
use crate::service::{FullResponse, text};
use http::{StatusCode, Uri};
use std::sync::Arc;
use tokio::sync::Mutex;

const NOT_FOUND_HINT: &str = "try /, /healthz, /readyz, /metrics, /v1/status, /v1/lookup?key=KEY, \
                              /v1/load, /v1/partitions, /v1/prestop, /v1/ring or /v1/release";

pub struct RingAdmin {
    /// `[NAMESPACE/]NAME`. A ring file has none.
    pub name: Option<String>,
    pub ring: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub fence: Arc<Fence>,
    pub lease: Arc<Lease>,
    pub drain_time: DrainTime,
    pub pod_name: Option<String>,
    /// The same name, if this sidecar guards its pod's application.
    pub guarded_member: Option<String>,
    pub lister: Lister,
    pub load_reader: Arc<Mutex<Option<load::Reader>>>,
}

impl RingAdmin {
    pub(super) async fn handle(&self, uri: Uri) -> FullResponse {
        match uri.path() {
            "/v1/status" => self.with_ring(status::summary).await,
            "/v1/ring" => self.with_ring(status::ring_file).await,
            "/v1/lookup" => {
                self.with_ring(move |snapshot| status::lookup(snapshot, &uri))
                    .await
            }
            COUNTS_PATH => load::handle(&uri, &self.ring, &self.load_reader).await,
            "/v1/partitions" => {
                let pod_name = self.pod_name.as_deref();
                partitions::handle(&uri, pod_name, &self.member_state(), &self.lister).await
            }
            PRE_STOP_PATH => {
                prestop::handle(self.guarded_member.as_deref(), &self.member_state()).await
            }
            "/" => page_file("text/html; charset=utf-8", include_str!("page/index.html")),
            "/page.css" => page_file("text/css; charset=utf-8", include_str!("page/page.css")),
            "/page.js" => page_file(
                "text/javascript; charset=utf-8",
                include_str!("page/page.js"),
            ),
            _ => text(StatusCode::NOT_FOUND, NOT_FOUND_HINT),
        }
    }

    /// Sets the gauges. Call it before a scrape.
    pub(super) fn record_metrics(&self) {
        self.metrics.record_watch_age();
        self.metrics.record_lease(&self.lease);
        if let Some(snapshot) = self.ring.get() {
            self.metrics.record_ring(&snapshot);
        }
    }

    fn member_state(&self) -> MemberState<'_> {
        MemberState {
            ring: &self.ring,
            fence: &self.fence,
            lease: &self.lease,
            drain_time: self.drain_time,
        }
    }

    async fn with_ring(
        &self,
        build: impl FnOnce(&Snapshot) -> FullResponse + Send + 'static,
    ) -> FullResponse {
        match self.ring.get() {
            Some(snapshot) => on_blocking_thread(move || build(&snapshot)).await,
            None => no_ring(),
        }
    }
}
