//! Whether a member's refusal of a write can be passed on.

use super::member_response::MemberResponse;
use crate::proxy::forward::exchange::Exchange;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::state::Snapshot;

/// Under `write: Primary`, a store's refusal says that the write has not happened. That is not
/// known if an earlier attempt broke off, whose own effect may be the reason for the refusal.
pub fn check_refusal(
    response: MemberResponse,
    exchange: &Exchange,
    snapshot: &Snapshot,
    partition: usize,
) -> Result<MemberResponse, ProxyError> {
    if let Some(failure) = exchange.unsafe_failure()
        && !exchange.head.is_read
        && response.status().is_client_error()
        && snapshot.only_primary_has_data(partition)
    {
        let status = response.status().as_u16();
        let detail = format!("{}, and a retry was refused with {status}", failure.detail);
        return Err(ProxyError::new(Cause::MemberFailed, detail));
    }
    Ok(response)
}
