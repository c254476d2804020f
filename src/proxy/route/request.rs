//! A request whose key is known.

use crate::proxy::forward::Exchange;
use crate::proxy::key;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::state::Snapshot;
use crate::ring::hash::key_hash;
use crate::ring::routing::MissingKey;
use http::request;

pub struct KeyedRequest {
    pub exchange: Exchange,
    /// Kept rather than the partition, which a newer ring may split.
    pub key_hash: u64,
}

/// The hash of a request's key, or what `missingKey` says if it has none.
pub fn hash_key(request: &request::Parts, snapshot: &Snapshot) -> Result<u64, ProxyError> {
    let reader = &snapshot.key_reader;
    if let Some(key) = reader
        .read(&request.uri, &request.headers)
        .map_err(bad_key)?
    {
        return Ok(key_hash(&key));
    }
    match snapshot.routing().missing_key {
        MissingKey::Any => Ok(fastrand::u64(..)),
        MissingKey::Reject => {
            let detail = format!("the request needs {}", reader.description);
            Err(ProxyError::new(Cause::MissingKey, detail))
        }
    }
}

fn bad_key(error: key::Error) -> ProxyError {
    let cause = match error {
        key::Error::TooLong => Cause::KeyTooLong,
        key::Error::Repeated(_) | key::Error::DotSegment => Cause::AmbiguousKey,
    };
    ProxyError::new(cause, error.to_string())
}
