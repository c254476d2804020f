//! A member: a small HTTP server that says who it is.

use crate::cli::{Error, failed};
use crate::service::{self, OwnedTask};
use http::{Request, StatusCode};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use std::{convert::Infallible, net::SocketAddr};

/// Dropping the task closes the port and every connection.
pub fn start(
    name: &str,
    writes: tokio::sync::watch::Sender<Vec<String>>,
) -> Result<(SocketAddr, OwnedTask), Error> {
    let listener = service::listen(SocketAddr::from(([127, 0, 0, 1], 0))).map_err(failed)?;
    let (address, name) = (listener.local_addr().map_err(failed)?, name.to_owned());
    let serve = async move {
        let mut connections = tokio::task::JoinSet::new();
        while let Ok((stream, _)) = listener.accept().await {
            let (name, writes) = (name.clone(), writes.clone());
            let answer = service_fn(move |request: Request<Incoming>| {
                if request.method() == http::Method::PUT {
                    writes.send_modify(|writes| writes.push(name.clone()));
                }
                let partition = request
                    .headers()
                    .get("ringway-partition")
                    .and_then(|value| value.to_str().ok());
                let line = format!("{name} holds partition {}", partition.unwrap_or("?"));
                std::future::ready(Ok::<_, Infallible>(service::text(StatusCode::OK, &line)))
            });
            connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), answer));
            while connections.try_join_next().is_some() {}
        }
    };
    Ok((address, OwnedTask::spawn(serve)))
}
