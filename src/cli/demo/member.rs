//! A member: a small HTTP server that says who it is.

use crate::cli::error::{Error, failed};
use crate::headers::RINGWAY_PARTITION;
use crate::service::{self, FullResponse, OwnedTask};
use http::{Method, Request, StatusCode};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

/// The name of the member that took each PUT. All the members share it.
pub type WriteLog = watch::Sender<Vec<String>>;

pub struct Server {
    pub address: SocketAddr,
    /// Dropping it closes the port and every connection.
    pub task: OwnedTask,
}

pub fn start(name: &str, writes: WriteLog) -> Result<Server, Error> {
    let listener = service::listen(SocketAddr::from((Ipv4Addr::LOCALHOST, 0))).map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    let task = OwnedTask::spawn(serve(listener, name.to_owned(), writes));
    Ok(Server { address, task })
}

async fn serve(listener: TcpListener, name: String, writes: WriteLog) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let name = name.clone();
        let writes = writes.clone();
        let service = service_fn(move |request| {
            let response = respond(&request, &name, &writes);
            std::future::ready(Ok::<_, Infallible>(response))
        });
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));

        // The set keeps each connection that has ended until it is joined.
        while connections.try_join_next().is_some() {}
    }
}

fn respond(request: &Request<Incoming>, name: &str, writes: &WriteLog) -> FullResponse {
    if request.method() == Method::PUT {
        writes.send_modify(|writes| writes.push(name.to_owned()));
    }
    let header = request.headers().get(RINGWAY_PARTITION);
    let partition = header.and_then(|value| value.to_str().ok()).unwrap_or("?");
    service::text(
        StatusCode::OK,
        &format!("{name} holds partition {partition}"),
    )
}
