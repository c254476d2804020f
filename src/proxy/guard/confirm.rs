//! Answers the operator's question of which version this guard has, and how its member is doing.

use super::gate::{Error, Gate};
use crate::headers::{RINGWAY_FAILING, RINGWAY_LISTED, RINGWAY_VERSION};
use crate::proxy::forward::ResponseBody;
use crate::proxy::message::Responder;
use crate::proxy::state::{SharedNewcomerHealth, Snapshot};
use http::{Response, StatusCode};

/// Answers once the guard has `version`, and no request that is stale under it is still open.
pub async fn confirm(
    gate: &Gate<'_>,
    health: &SharedNewcomerHealth,
    version: u64,
) -> Result<Response<ResponseBody>, Error> {
    let view = gate
        .ring_where(|snapshot| snapshot.version() >= version)
        .await?;
    let snapshot = &view.snapshot;
    let drain_time = gate.drain_time.under(snapshot);
    gate.fence
        .drain_stale(snapshot.layout(), gate.member, drain_time)
        .await;
    Ok(response(snapshot, gate, health))
}

/// Answers at once. Stale requests may be open, so this confirms nothing.
pub fn report(
    gate: &Gate<'_>,
    health: &SharedNewcomerHealth,
) -> Result<Response<ResponseBody>, Error> {
    let view = gate.current_ring()?;
    Ok(response(&view.snapshot, gate, health))
}

fn response(
    snapshot: &Snapshot,
    gate: &Gate<'_>,
    health: &SharedNewcomerHealth,
) -> Response<ResponseBody> {
    let mut response = Response::new(ResponseBody::empty());
    *response.status_mut() = StatusCode::NO_CONTENT;
    Responder::Guard.mark(&mut response);
    let headers = response.headers_mut();
    headers.insert(RINGWAY_VERSION, snapshot.version_header.clone());
    if let Some(failed_version) = health.failing(snapshot.layout(), gate.member) {
        headers.insert(RINGWAY_FAILING, failed_version.into());
    }
    if let Some(listed_version) = gate.ring.current.listed_version() {
        headers.insert(RINGWAY_LISTED, listed_version.into());
    }
    response
}
