//! One caller's connection.

use super::from_caller::{FromCaller, LINGER, close_gently};
use super::refusal::Cause;
use super::worker::{LocalExecutor, Worker};
use super::{Shared, guard, pool, route};
use futures::future::Either;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::pin::{Pin, pin};
use std::{future::poll_fn, rc::Rc, task::Poll, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, watch};
use tokio::{net::TcpStream, task::coop::unconstrained};

pub const MAX_HEADER_BYTES: usize = 64 << 10;
const MAX_STREAMS: u32 = 1024;

/// The port that a connection came in by.
#[derive(Clone, Copy)]
pub enum Door {
    Proxy,
    Guard,
}

pub async fn serve(
    worker: Rc<Worker>,
    stream: std::net::TcpStream,
    door: Door,
    seat: OwnedSemaphorePermit,
) {
    let Ok(stream) = stream
        .set_nodelay(true)
        .and_then(|()| TcpStream::from_std(stream))
    else {
        return;
    };
    let mut stop = pin!(stopped(worker.shared.stopping.subscribe()));
    let (mut socket, begin) = FromCaller::new(stream, worker.shared.clone(), seat);
    let speaks_http2 = tokio::select! {
        biased;
        opening = socket.speaks_http2() => opening,
        () = stop.as_mut() => return,
    };
    let (Ok(speaks_http2), socket) = (speaks_http2, TokioIo::new(socket)) else {
        return;
    };
    let service = hyper::service::service_fn(move |request| {
        let busy = begin();
        match door {
            Door::Proxy => Either::Left(route::answer(worker.clone(), request, busy)),
            Door::Guard => Either::Right(Box::pin(guard::answer(worker.clone(), request, busy))),
        }
    });

    if speaks_http2 {
        let connection = http2::Builder::new(LocalExecutor)
            .timer(TokioTimer::new())
            .keep_alive_interval(Duration::from_secs(60))
            .max_header_list_size(MAX_HEADER_BYTES as u32)
            .max_concurrent_streams(MAX_STREAMS)
            .initial_stream_window_size(pool::STREAM_WINDOW)
            .initial_connection_window_size(pool::STREAM_WINDOW * MAX_STREAMS)
            .max_send_buf_size(pool::STREAM_WINDOW as usize)
            .serve_connection(socket, service);
        run_until(stop, pin!(connection), http2::Connection::graceful_shutdown).await;
    } else {
        let connection = http1::Builder::new()
            .header_read_timeout(None)
            .max_header_size(MAX_HEADER_BYTES)
            .max_buf_size(MAX_HEADER_BYTES)
            .serve_connection(socket, service)
            .with_upgrades();
        run_until(
            stop,
            pin!(connection),
            http1::UpgradeableConnection::graceful_shutdown,
        )
        .await;
    }
}

async fn run_until<C: Future>(
    stop: impl Future,
    mut connection: Pin<&mut C>,
    wind_down: fn(Pin<&mut C>),
) {
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        _ = stop => {}
    }
    wind_down(connection.as_mut());
    connection.await;
}

/// Polled at each of a connection's wake-ups, so it takes the channel's lock only at the first, and on a change.
async fn stopped(changes: watch::Receiver<bool>) {
    let mut stopping = changes.clone();
    let mut stop = pin!(unconstrained(stopping.wait_for(|&stopping| stopping)));
    let mut first = true;
    poll_fn(
        |cx| match std::mem::take(&mut first) || changes.has_changed().unwrap_or(true) {
            true => stop.as_mut().poll(cx).map(drop),
            false => Poll::Pending,
        },
    )
    .await;
}

pub fn turn_away(stream: TcpStream, door: Door, shared: &Shared) {
    shared.metrics.refused(Cause::TooManyConnections);
    let refusal = Cause::TooManyConnections
        .because(format!("the limit is {}", shared.options.max_connections));
    // Without its mark, a full guard would be taken for no guard at all.
    let mark = if matches!(door, Door::Guard) {
        "ringway-guard: 1\r\n"
    } else {
        ""
    };
    tokio::spawn(close_gently(stream, refusal.raw_response(mark), LINGER));
}
