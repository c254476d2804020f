//! The store's side of a hand-off: copy what it gains, and delete what it is released from.

use crate::Error;
use crate::files::{self, Files};
use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};

/// The operator's call, and the sidecar's `/v1/partitions`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Partitions {
    id: String,
    version: u64,
    gains: Vec<Gain>,
    #[serde(default)]
    may_drop: Vec<u64>,
}

#[derive(Deserialize)]
struct Gain {
    partition: u64,
    /// `None` until the copy may start.
    version: Option<u64>,
    from: Vec<Source>,
}

#[derive(Deserialize)]
struct Source {
    name: String,
    address: SocketAddr,
}

async fn get(address: SocketAddr, request: http::request::Builder) -> Result<Bytes, Error> {
    let exchange = async {
        let socket = TokioIo::new(tokio::net::TcpStream::connect(address).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
        tokio::spawn(connection);
        let response = sender
            .send_request(
                request
                    .header("host", address.to_string())
                    .body(Empty::<Bytes>::new())?,
            )
            .await?;
        if !response.status().is_success() {
            return Err(format!("{address} answered {}", response.status()).into());
        }
        Ok(response.into_body().collect().await?.to_bytes())
    };
    tokio::time::timeout(Duration::from_secs(60), exchange).await?
}

async fn copy(files: &Files, ring: &str, gain: &Gain) -> Result<(), Error> {
    let version = gain.version.ok_or("the copy may not start yet")?;
    for source in &gain.from {
        let request = Request::get(format!("/handoff/{}", gain.partition));
        let request = request
            .header("ringway-ring", ring)
            .header("ringway-member", &source.name)
            .header("ringway-handoff", version);
        let records: Vec<_> = files::parse(&get(source.address, request).await?).collect();
        files.append(gain.partition, version, &records)?;
    }
    Ok(())
}

/// Answers the operator with the partitions that are now here. It asks again about the others.
pub async fn gain(files: &Files, call: &[u8]) -> Result<String, Error> {
    let call: Partitions = serde_json::from_slice(call)?;
    let mut ready = Vec::new();
    for gain in &call.gains {
        match copy(files, &call.id, gain).await {
            Ok(()) => ready.push(gain.partition),
            Err(error) => eprintln!("cannot copy partition {}: {error}", gain.partition),
        }
    }
    Ok(serde_json::json!({"ready": ready}).to_string())
}

pub async fn follow(files: Arc<Files>, sidecar: SocketAddr, copy_unasked: bool) {
    let (mut seen, mut copied) = (0, HashMap::new());
    loop {
        let round = async {
            let now: Partitions = serde_json::from_slice(
                &get(
                    sidecar,
                    Request::get(format!("/v1/partitions?after={seen}")),
                )
                .await?,
            )?;
            now.may_drop
                .iter()
                .for_each(|&partition| files.release(partition, now.version));
            for gain in now
                .gains
                .iter()
                .filter(|gain| copy_unasked && gain.version.is_some())
            {
                if copied.get(&gain.partition) != Some(&gain.version) {
                    copy(&files, &now.id, gain).await?;
                    copied.insert(gain.partition, gain.version);
                }
            }
            Ok::<_, Error>(now.version)
        };
        match round.await {
            Ok(version) => seen = version,
            Err(_) => tokio::time::sleep(Duration::from_millis(200)).await,
        }
    }
}
