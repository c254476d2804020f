//! A small key-value store that loses no acknowledged write when its partitions move.
//! It knows Ringway only through the HTTP contract in `docs/handoff.md`.
//!
//! It serves `PUT` (or `POST`), `DELETE` and `GET /kv/KEY`. With `If-None-Match: *`, a write gets
//! 412 if the key has a value. Of two writes, the one with the higher `Ringway-Stamp` wins. A
//! caller that orders a key's writes itself may send a number in `X-Stamp`, which is used instead.

mod api;
mod client;
mod copier;
mod files;
mod handoff;

use clap::Parser;
use client::Error;
use copier::Copier;
use files::Files;
use handoff::SidecarWatcher;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};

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
    /// Copy when the sidecar lists a gain, for a Ring with `handoff.after`, instead of when the
    /// operator calls
    #[arg(long)]
    copy_unasked: bool,
}

#[tokio::main(worker_threads = 2)]
async fn main() -> Result<(), Error> {
    let options = Options::parse();
    let files = Arc::new(Files::open(options.data)?);
    let copier = Arc::new(Copier::new(files.clone()));
    let listener = TcpListener::bind(options.listen).await?;

    let watcher = SidecarWatcher {
        files: files.clone(),
        copier: copier.clone(),
        sidecar: options.sidecar,
        copy_unasked: options.copy_unasked,
    };
    tokio::spawn(watcher.run());

    let mut terminate = signal(SignalKind::terminate())?;
    loop {
        let (stream, _) = tokio::select! {
            accepted = listener.accept() => accepted?,
            _ = terminate.recv() => return Ok(()),
        };
        tokio::spawn(serve_connection(stream, files.clone(), copier.clone()));
    }
}

async fn serve_connection(stream: TcpStream, files: Arc<Files>, copier: Arc<Copier>) {
    let service = service_fn(|request| async {
        let response = api::handle(&files, &copier, request).await;
        Ok::<_, Infallible>(response)
    });
    let _ = http1::Builder::new()
        .serve_connection(TokioIo::new(stream), service)
        .await;
}
