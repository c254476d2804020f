//! A small key-value store that loses no acknowledged write when its partitions move.
//! It knows Ringway only through the HTTP contract in `docs/handoff.md`.
//!
//! `PUT` (or `POST`), `DELETE` and `GET /kv/KEY`. A write may carry `X-Stamp`, a number; of two writes, the higher stamp wins.

mod files;
mod handoff;

use bytes::Bytes;
use clap::Parser;
use files::{Files, Record};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use std::{convert::Infallible, net::SocketAddr, path::PathBuf, sync::Arc, time::SystemTime};

const MAX_BODY_BYTES: usize = 1 << 20;

type Error = Box<dyn std::error::Error + Send + Sync>;
type Reply = Response<Full<Bytes>>;

#[derive(Parser)]
struct Options {
    /// Where to keep one file a partition
    #[arg(long)]
    data: PathBuf,
    /// Only the guard should reach this
    #[arg(long, default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The sidecar's admin port
    #[arg(long, default_value = "127.0.0.1:7701")]
    sidecar: SocketAddr,
    /// Copy when the sidecar lists a gain, for a Ring with `handoff.after`, instead of when the operator calls
    #[arg(long)]
    copy_unasked: bool,
}

#[tokio::main(worker_threads = 2)]
async fn main() -> Result<(), Error> {
    let options = Options::parse();
    let files = Arc::new(Files::open(options.data)?);
    let listener = tokio::net::TcpListener::bind(options.listen).await?;
    tokio::spawn(handoff::follow(
        files.clone(),
        options.sidecar,
        options.copy_unasked,
    ));
    let mut stop = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    loop {
        let (stream, files) = tokio::select! {
            accepted = listener.accept() => (accepted?.0, files.clone()),
            _ = stop.recv() => return Ok(()),
        };
        let service = service_fn(move |request| {
            let files = files.clone();
            async move {
                let failed =
                    |error: Error| reply(StatusCode::INTERNAL_SERVER_ERROR, error.to_string());
                Ok::<_, Infallible>(answer(&files, request).await.unwrap_or_else(failed))
            }
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

fn reply(status: StatusCode, body: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(Full::new(body.into()));
    *reply.status_mut() = status;
    reply
}

async fn answer(files: &Files, request: Request<Incoming>) -> Result<Reply, Error> {
    let (head, body) = request.into_parts();
    let number = |name: &str| head.headers.get(name)?.to_str().ok()?.parse::<u64>().ok();
    let Ok(body) = Limited::new(body, MAX_BODY_BYTES)
        .collect()
        .await
        .map(|body| body.to_bytes())
    else {
        return Ok(reply(
            StatusCode::PAYLOAD_TOO_LARGE,
            "a body has at most 1 MiB\n",
        ));
    };
    let segments: Vec<&str> = head.uri.path().split('/').skip(1).collect();
    let (key, partition) = match (&head.method, &segments[..], number("ringway-partition")) {
        (&Method::POST, ["handoff"], None) => {
            return Ok(reply(StatusCode::OK, handoff::gain(files, &body).await?));
        }
        (&Method::GET, ["handoff", partition], None) => {
            return Ok(reply(StatusCode::OK, files.export(partition.parse()?)?));
        }
        (_, ["kv", key], Some(partition)) => (
            percent_encoding::percent_decode_str(key).collect::<Vec<u8>>(),
            partition,
        ),
        _ => {
            return Ok(reply(
                StatusCode::NOT_FOUND,
                "send /kv/KEY through a sidecar\n",
            ));
        }
    };
    if head.method == Method::GET {
        let found = files.read(partition, &key)?;
        let stamp = found.as_ref().map_or(0, |record| record.stamp);
        let mut reply = match found.and_then(|record| record.value) {
            Some(value) => reply(StatusCode::OK, value),
            None => reply(StatusCode::NOT_FOUND, ""),
        };
        reply.headers_mut().insert("x-stamp", stamp.into());
        return Ok(reply);
    }
    // A delete is a record too, even of a key that has not been copied here yet, or the copy would bring it back.
    let value = match head.method {
        Method::PUT | Method::POST => Some(body.to_vec()),
        Method::DELETE => None,
        _ => return Ok(reply(StatusCode::METHOD_NOT_ALLOWED, "")),
    };
    let stamp = number("x-stamp").unwrap_or(SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as u64);
    files.append(
        partition,
        number("ringway-version").unwrap_or(0),
        &[Record { key, stamp, value }],
    )?;
    Ok(reply(StatusCode::NO_CONTENT, ""))
}
