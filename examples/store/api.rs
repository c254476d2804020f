//! The store's HTTP interface: `/kv/KEY` for callers, and `/handoff` for the operator and for the
//! members that copy from this one.

use crate::client::Error;
use crate::copier::Copier;
use crate::files::{Files, Record};
use crate::handoff;
use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use percent_encoding::percent_decode_str;
use std::sync::Arc;
use std::time::SystemTime;

const MAX_BODY_BYTES: usize = 1 << 20;

type FullResponse = Response<Full<Bytes>>;

pub async fn handle(
    files: &Files,
    copier: &Arc<Copier>,
    request: Request<Incoming>,
) -> FullResponse {
    match route(files, copier, request).await {
        Ok(response) => response,
        Err(error) => response(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
    }
}

async fn route(
    files: &Files,
    copier: &Arc<Copier>,
    request: Request<Incoming>,
) -> Result<FullResponse, Error> {
    let (head, body) = request.into_parts();
    // A newcomer's copy of a write is cut short if the current members refuse it, so nothing may be
    // stored before the whole body has arrived.
    let Ok(body) = Limited::new(body, MAX_BODY_BYTES).collect().await else {
        return Ok(response(
            StatusCode::PAYLOAD_TOO_LARGE,
            "a body has at most 1 MiB\n",
        ));
    };
    let body = body.to_bytes();

    // A sidecar adds this header to every request, so a caller cannot reach `/handoff`.
    let routed_partition = number_header(&head.headers, "ringway-partition");
    let segments: Vec<&str> = head.uri.path().split('/').skip(1).collect();

    match (&head.method, segments.as_slice(), routed_partition) {
        (&Method::POST, ["handoff"], None) => {
            let ready = handoff::answer_operator(copier, &body).await?;
            Ok(response(StatusCode::OK, ready))
        }
        (&Method::GET, ["handoff", partition], None) => {
            let records = files.export(partition.parse()?)?;
            Ok(response(StatusCode::OK, records))
        }
        (method, ["kv", key], Some(partition)) => {
            let key: Vec<u8> = percent_decode_str(key).collect();
            let value = match *method {
                Method::GET => return read(files, partition, &key),
                Method::PUT | Method::POST => Some(body.to_vec()),
                // A delete is a record too, even of a key that has not been copied here yet.
                // Otherwise the copy would bring the key back.
                Method::DELETE => None,
                _ => return Ok(response(StatusCode::METHOD_NOT_ALLOWED, "")),
            };
            write(files, partition, &head.headers, key, value)
        }
        _ => Ok(response(
            StatusCode::NOT_FOUND,
            "send /kv/KEY through a sidecar\n",
        )),
    }
}

fn read(files: &Files, partition: u64, key: &[u8]) -> Result<FullResponse, Error> {
    let record = files.read(partition, key)?;
    let stamp = record.as_ref().map_or(0, |record| record.stamp);
    let mut response = match record.and_then(|record| record.value) {
        Some(value) => response(StatusCode::OK, value),
        None => response(StatusCode::NOT_FOUND, ""),
    };
    // `read: Quorum` compares replicas by this, so a deleted key's 404 needs it too.
    response.headers_mut().insert("ringway-stamp", stamp.into());
    response.headers_mut().insert("x-stamp", stamp.into());
    Ok(response)
}

fn write(
    files: &Files,
    partition: u64,
    headers: &HeaderMap,
    key: Vec<u8>,
    value: Option<Vec<u8>>,
) -> Result<FullResponse, Error> {
    // A sidecar of the first release sends no stamp.
    let now_nanos = SystemTime::UNIX_EPOCH.elapsed()?.as_nanos() as u64;
    let stamp = number_header(headers, "x-stamp")
        .or(number_header(headers, "ringway-stamp"))
        .unwrap_or(now_nanos);
    let version = number_header(headers, "ringway-version").unwrap_or(0);
    let record = Record { key, stamp, value };

    // The current members have tested an incoming write, against data that may not be here yet.
    let is_incoming = has_header(headers, "ringway-role", "incoming");
    if is_incoming || !has_header(headers, "if-none-match", "*") {
        files.write(partition, version, &record)?;
    } else if !files.create(partition, version, &record)? {
        return Ok(response(StatusCode::PRECONDITION_FAILED, ""));
    }
    Ok(response(StatusCode::NO_CONTENT, ""))
}

fn has_header(headers: &HeaderMap, name: &str, value: &str) -> bool {
    headers.get(name).is_some_and(|found| found == value)
}

fn number_header(headers: &HeaderMap, name: &str) -> Option<u64> {
    let text = headers.get(name)?.to_str().ok()?;
    text.parse().ok()
}

fn response(status: StatusCode, body: impl Into<Bytes>) -> FullResponse {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response
}
