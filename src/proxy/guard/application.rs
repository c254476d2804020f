//! Sends an admitted request to this member's application.

use crate::proxy::forward::{self, Exchange, Expiry, MemberResponse, Target};
use crate::proxy::message::{BodyError, Cause, MAX_JUDGED_BYTES, ProxyError};
use crate::proxy::state::FenceEntry;
use crate::proxy::upstream::Pool;
use std::rc::Rc;

pub async fn send(
    application: &Rc<Pool>,
    exchange: &Exchange,
    expiry: Expiry,
) -> Result<MemberResponse, ProxyError> {
    exchange.context.check_memory()?;
    let body = exchange.body.reader().unwrap_or_default();
    let target = Target {
        pool: application,
        routed_by: None,
        expiry: Some(&expiry),
        has_alternative: &|| false,
    };
    let upstream = forward::send(exchange, &target, body)
        .await
        .map_err(|failure| exchange.final_error(failure.error))?;
    // The copy may have been taken without this write, so it must not be acknowledged.
    expiry.check_not_cancelled()?;
    Ok(MemberResponse::new(upstream, None, expiry))
}

/// Also reads the body of a response that begins well, since a write may yet fail after its
/// headers. A gRPC call's status even comes last.
pub async fn send_and_read(
    application: &Rc<Pool>,
    exchange: &Exchange,
    entry: FenceEntry,
) -> Result<MemberResponse, ProxyError> {
    let entry = Rc::new(entry);
    let expiry = Expiry::WhenCancelled(entry.clone());
    let mut response = send(application, exchange, expiry.clone()).await?;
    if !response.status().is_success() {
        return Ok(response);
    }

    tokio::select! {
        biased;
        () = entry.cancelled() => {}
        read = response.buffer_body(MAX_JUDGED_BYTES) => {
            read.map_err(|error| broke_off(application, &error))?;
        }
        () = exchange.wait_for_deadline() => return Err(exchange.timeout_error()),
    }
    expiry.check_not_cancelled()?;
    Ok(response)
}

fn broke_off(application: &Pool, error: &BodyError) -> ProxyError {
    let detail = format!("{}: {error}", application.peer.name);
    ProxyError {
        reset: error.reset_reason(),
        ..ProxyError::new(Cause::MemberFailed, detail)
    }
}
