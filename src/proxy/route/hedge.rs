//! Sends a slow read to the next replica too, under `routing.hedgeAfter`.

use super::attempts::{Attempts, Turn};
use crate::proxy::forward::{Failure, MemberResponse, retry};
use crate::proxy::message::BodyReader;
use crate::ring::MemberId;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use std::time::Duration;
use tokio::time::timeout;

/// Adds a member each time that `hedge_after` passes. The first good response wins, and dropping
/// the other tries cancels them. It fails once all that were sent have.
pub async fn send(
    attempts: &Attempts<'_>,
    first: MemberId,
    body: BodyReader,
    hedge_after: Duration,
) -> Result<MemberResponse, Failure> {
    let exchange = &attempts.request.exchange;
    let mut open = FuturesUnordered::new();
    open.push(attempts.send(first, body, Turn::Next));
    loop {
        match timeout(hedge_after, open.select_next_some()).await {
            Ok(Err(failure)) if !open.is_empty() => exchange.remember_if_unsafe(&failure),
            Ok(result) => return result,
            Err(_) => {
                if let Some(member) = attempts.next_member()
                    && attempts.chooser.is_well_replica(member)
                    && let Some(body) = retry::begin_hedge(exchange)
                {
                    open.push(attempts.send(member, body, Turn::Hedge));
                }
            }
        }
    }
}
