//! Answers the operator's question of which version this guard has, and how its member is doing.

use super::gate::{Error, Gate};
use crate::proxy::forward::ResponseBody;
use crate::proxy::message::Responder;
use crate::proxy::state::NewcomerWrites;
use crate::ring::headers::{RINGWAY_FAILING, RINGWAY_VERSION};
use http::{Response, StatusCode};

/// As `Ringway-Handoff`, it asks for an answer at once, under whatever version the guard has.
const ANY_VERSION: u64 = 0;

/// The response's `Ringway-Version` says that no write from before it is still under way here.
pub async fn confirm(
    gate: &Gate<'_>,
    newcomer_writes: &NewcomerWrites,
    version: u64,
) -> Result<Response<ResponseBody>, Error> {
    let view = if version == ANY_VERSION {
        gate.current_ring()?
    } else {
        gate.ring_where(|snapshot| snapshot.version() >= version)
            .await?
    };
    let snapshot = &view.snapshot;
    let layout = snapshot.layout();

    let drain_time = gate.drain_time.under(snapshot);
    let is_drained = if version == ANY_VERSION {
        gate.fence.is_drained(layout, gate.member, drain_time)
    } else {
        gate.fence
            .drain_stale(layout, gate.member, drain_time)
            .await;
        true
    };

    let mut response = Response::new(ResponseBody::empty());
    *response.status_mut() = StatusCode::NO_CONTENT;
    Responder::Guard.mark(&mut response);
    let headers = response.headers_mut();
    if is_drained {
        headers.insert(RINGWAY_VERSION, snapshot.version_header.clone());
    }
    if let Some(failed_version) = newcomer_writes.failing(layout, gate.member) {
        headers.insert(RINGWAY_FAILING, failed_version.into());
    }
    Ok(response)
}
