//! Sends a slow read to the next replica too, under `routing.hedgeAfter`.

use super::attempts::{AttemptKind, Attempts};
use crate::proxy::forward::{Failure, MemberResponse, retry};
use crate::proxy::message::{BodyReader, Cause, grpc};
use crate::ring::MemberId;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use std::time::Duration;
use tokio::time::timeout;

/// Adds a member each time that `hedge_after` passes. The first response wins, and dropping the
/// other attempts cancels them. But a server error wins only if no member that was asked before
/// does better. It fails once all that were sent have.
pub async fn send(
    attempts: &Attempts<'_>,
    first: MemberId,
    body: BodyReader,
    hedge_after: Duration,
) -> Result<MemberResponse, Failure> {
    let exchange = &attempts.request.exchange;
    let send_to = async |member, body, kind| (member, attempts.send(member, body, kind).await);
    let mut open = FuturesUnordered::new();
    open.push(send_to(first, body, AttemptKind::Regular));
    // In the order in which they were asked.
    let mut awaited = vec![first];
    let mut server_error = None;
    loop {
        match timeout(hedge_after, open.select_next_some()).await {
            Ok((member, Ok(response))) if member != awaited[0] && is_server_error(&response) => {
                server_error = Some(response);
                awaited.retain(|&other| other != member);
            }
            Ok((winner, Ok(response))) => {
                record_overtaken(attempts, &awaited, winner);
                return Ok(response);
            }
            Ok((_, Err(failure))) if open.is_empty() => {
                // After a 421, a newer ring may do better.
                let is_final = failure.error.cause != Cause::Misdirected;
                return server_error.filter(|_| is_final).ok_or(failure);
            }
            Ok((failed, Err(failure))) => {
                exchange.remember_if_unsafe(&failure);
                awaited.retain(|&member| member != failed);
            }
            Err(_) => {
                if let Some(member) = attempts.next_member()
                    && attempts.chooser.is_well_replica(member)
                    && let Some(body) = retry::begin_hedge(exchange)
                {
                    open.push(send_to(member, body, AttemptKind::Hedge));
                    awaited.push(member);
                }
            }
        }
    }
}

fn is_server_error(response: &MemberResponse) -> bool {
    let is_grpc_error = matches!(response.grpc_status(), Some(grpc::UNKNOWN | grpc::INTERNAL));
    response.status().is_server_error() || is_grpc_error
}

/// A member that was asked before the winner has failed the read. Otherwise one that hangs would
/// never be passed over, and hedging its reads would use up the budget.
fn record_overtaken(attempts: &Attempts<'_>, awaited: &[MemberId], winner: MemberId) {
    for &member in awaited.iter().take_while(|&&member| member != winner) {
        attempts.chooser.snapshot.peer(member).record_failed_read();
    }
}
