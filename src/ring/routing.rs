//! How sidecars route. The Ring's `routing` is stored as it is, beside the endpoints.
//!
//! The doc comments on the types that derive `JsonSchema` are the CRD's descriptions.

#[cfg(feature = "cli")]
mod pattern;

#[cfg(feature = "cli")]
pub use pattern::path_regex;

use super::duration::Duration;
use super::hash::key_hash;
use serde::{Deserialize, Serialize};

/// The most entries in `key`, and in a `join`.
pub const MAX_KEY_SOURCES: usize = 8;
/// The longest name or pattern in a key source.
pub const MAX_KEY_SOURCE_LENGTH: usize = 256;
pub const MAX_PATH_SEGMENT: usize = 256;
pub const MAX_TRUSTED_HOPS: usize = 16;
pub const JSON_FIELD_SYNTAX: &str =
    "write only names with dots between them, such as params.session, with no $. or [0]";
pub const MAX_READ_PATHS: usize = 64;
pub const MAX_READ_PATH_LENGTH: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Routing {
    /// Where a request's key is. The first source that is present wins.
    #[cfg_attr(feature = "cli", schemars(length(min = 1, max = MAX_KEY_SOURCES)))]
    pub key: Vec<KeySource>,
    /// What becomes of a request with no key. `Reject` answers 400. `Any` sends it to a random
    /// partition. `Cookie` makes a random key, and the response sets it as the first `cookie` in
    /// `key`.
    pub missing_key: MissingKey,
    /// Which replica gets a read: a GET, HEAD or OPTIONS, or a request under `readPaths`. `Primary`
    /// is the first that is up, `Nearest` prefers the sidecar's own zone, and `LeastLoaded` the one
    /// with the fewest open requests from this sidecar. `Quorum` asks all, waits for a majority,
    /// and returns the response with the highest `Ringway-Stamp`.
    pub read: Read,
    /// Path prefixes whose requests are reads whatever their method, such as `/kv.Store/Get`. A
    /// read may be sent more than once, and to any replica.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "cli", schemars(
        extend("default" = []),
        length(max = MAX_READ_PATHS),
        inner(length(max = MAX_READ_PATH_LENGTH)),
    ))]
    pub read_paths: Vec<String>,
    /// Which replicas get any other request. `Primary` is the first that is up. `Quorum` sends to
    /// all and waits for a majority to answer alike. `All` waits for all.
    pub write: Write,
    /// Where a request goes when its member cannot take it. `Replicas` tries the key's other
    /// replicas. `None` tries no other. `Anywhere` goes on to stand-ins, in an order that all
    /// sidecars share.
    pub failover: Failover,
    /// How long to wait for a response's headers, over all tries. Streams are not cut. A gRPC
    /// call's own deadline takes its place.
    pub timeout: Duration,
    /// When set, a read that has no response after this long also goes to the next replica, and the
    /// first response wins, unless it is a server error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hedge_after: Option<Duration>,
    /// When set, how long a stream stays open once its key belongs to another member, instead of
    /// 10s. A sidecar's `--drain-time` overrides it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drain_time: Option<Duration>,
}

impl Default for Routing {
    fn default() -> Self {
        Self {
            key: vec![KeySource::Header("X-Ring-Key".to_owned())],
            missing_key: MissingKey::Reject,
            read: Read::Primary,
            read_paths: Vec::new(),
            write: Write::Primary,
            failover: Failover::Replicas,
            timeout: Duration::from_secs(30),
            hedge_after: None,
            drain_time: None,
        }
    }
}

/// A part of a request that may hold its key. Each one's schema is in `ring::schema`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum KeySource {
    Header(String),
    Query(String),
    Cookie(String),
    PathSegment(usize),
    PathRegex(String),
    Host {},
    ClientAddress {
        #[serde(default)]
        trusted_hops: usize,
    },
    JsonField(String),
    Join(Vec<KeySource>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub enum MissingKey {
    Reject,
    Any,
    Cookie,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub enum Read {
    Primary,
    Nearest,
    LeastLoaded,
    Quorum,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub enum Write {
    Primary,
    Quorum,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub enum Failover {
    Replicas,
    None,
    Anywhere,
}

impl Routing {
    /// The cookie that `missingKey: Cookie` sets.
    pub fn first_cookie(&self) -> Option<&str> {
        self.key.iter().find_map(|source| match source {
            KeySource::Cookie(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// Whether a key source, which may be part of a `join`, meets `condition`.
    pub fn has_source(&self, condition: fn(&KeySource) -> bool) -> bool {
        self.key.iter().any(|source| match source {
            KeySource::Join(parts) => parts.iter().any(condition),
            _ => condition(source),
        })
    }
}

impl KeySource {
    /// Tables store it, so it must stay the same in every release.
    pub fn digest(&self) -> u32 {
        let json = serde_json::to_vec(self).unwrap_or_default();
        key_hash(&json) as u32
    }
}

impl Write {
    /// How many of a row's members must take a write.
    pub fn needed(self, row_length: usize) -> usize {
        match self {
            Self::Primary => 1,
            Self::Quorum => row_length / 2 + 1,
            Self::All => row_length.max(1),
        }
    }
}
