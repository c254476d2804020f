//! The admin routes that are about the whole sidecar, and the choice of a ring for the others.

use super::responses::json_response;
use super::ring_routes::RingAdmin;
use crate::api::release::{RELEASE_PATH, Release};
use crate::proxy::key::query_values;
use crate::proxy::state::MetricFamilies;
use crate::service::{self, FullResponse, text};
use http::{StatusCode, Uri};
use serde_json::json;
use std::sync::Arc;

pub struct Admin {
    /// The first is for a call that names none.
    pub rings: Vec<RingAdmin>,
    pub metrics: Arc<MetricFamilies>,
    pub ready_when: ReadyWhen,
}

#[derive(Clone, Copy)]
pub enum ReadyWhen {
    /// A sidecar cannot wait for a table: there is none until the first members are Ready.
    HasLooked,
    HasRing,
}

impl Admin {
    pub async fn handle(self: Arc<Self>, uri: Uri) -> FullResponse {
        match uri.path() {
            "/healthz" => text(StatusCode::OK, "ok"),
            "/readyz" => self.readiness(),
            "/metrics" => self.scrape(),
            RELEASE_PATH => json_response(&json!(Release::this_one())),
            _ => match self.ring_named_in(&uri) {
                Some(ring) => ring.handle(uri).await,
                None => self.unknown_ring(),
            },
        }
    }

    fn readiness(&self) -> FullResponse {
        let mut rings = self.rings.iter().map(|admin| &admin.ring);
        let problem = match self.ready_when {
            ReadyWhen::HasLooked if !rings.all(|ring| ring.is_initial_sync_done()) => {
                "still taking a first look for the ring"
            }
            ReadyWhen::HasRing if rings.any(|ring| ring.get().is_none()) => {
                "this gateway has no ring yet"
            }
            _ => return text(StatusCode::OK, "ok"),
        };
        text(StatusCode::SERVICE_UNAVAILABLE, problem)
    }

    fn scrape(&self) -> FullResponse {
        for ring in &self.rings {
            ring.record_metrics();
        }
        service::metrics(&self.metrics.registry)
    }

    fn ring_named_in(&self, uri: &Uri) -> Option<&RingAdmin> {
        let wanted = query_values(uri, "ring").find(|name| !name.is_empty());
        let Some(wanted) = wanted else {
            return self.rings.first();
        };
        let is_wanted = |ring: &&RingAdmin| {
            let name = ring.name.as_ref();
            name.is_none_or(|name| name.as_bytes() == &*wanted)
        };
        self.rings.iter().find(is_wanted)
    }

    fn unknown_ring(&self) -> FullResponse {
        let names: Vec<&str> = self
            .rings
            .iter()
            .filter_map(|it| it.name.as_deref())
            .collect();
        let problem = format!("this sidecar follows only {}", names.join(", "));
        text(StatusCode::NOT_FOUND, &problem)
    }
}
