//! How sidecars route. The Ring's `routing` is stored as it is, beside the endpoints.

use super::duration::Duration;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::borrow::Cow;

pub const MAX_KEY_SOURCES: usize = 8;
pub const MAX_SOURCE_LENGTH: usize = 256;
pub const MAX_PATH_SEGMENT: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Routing {
    /// Where a request's key is. The first source that is present wins.
    #[schemars(length(min = 1, max = MAX_KEY_SOURCES))]
    pub key: Vec<KeySource>,
    /// What becomes of a request with no key. `Reject` answers 400. `Any` sends it to a random partition.
    pub missing_key: MissingKey,
    /// Which replica gets a GET, HEAD or OPTIONS. `Primary` is the first that is up, `Nearest` prefers the sidecar's
    /// own zone, and `LeastLoaded` the one with the fewest open requests from this sidecar.
    pub read: Read,
    /// Which replicas get any other method. `Primary` is the first that is up. `Quorum` sends to all and waits for a
    /// majority to answer alike. `All` waits for all.
    pub write: Write,
    /// Where a request goes when its member cannot take it. `Replicas` tries the key's other replicas. `None` answers
    /// 503. `Anywhere` goes on to stand-ins, in an order that all sidecars share.
    pub failover: Failover,
    /// How long to wait for a response's headers, over all tries. Streams are not cut.
    pub timeout: Duration,
}

impl Default for Routing {
    fn default() -> Self {
        Self {
            key: vec![KeySource::Header("X-Ring-Key".to_owned())],
            missing_key: MissingKey::Reject,
            read: Read::Primary,
            write: Write::Primary,
            failover: Failover::Replicas,
            timeout: Duration::from_secs(30),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum KeySource {
    Header(String),
    Query(String),
    Cookie(String),
    PathSegment(usize),
    PathRegex(String),
    Join(Vec<KeySource>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum MissingKey {
    Reject,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Read {
    Primary,
    Nearest,
    LeastLoaded,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Write {
    Primary,
    Quorum,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Failover {
    Replicas,
    None,
    Anywhere,
}

impl Write {
    /// How many of a row's members must take a write.
    pub fn needed(self, row: usize) -> usize {
        match self {
            Self::Primary => 1,
            Self::Quorum => row / 2 + 1,
            Self::All => row.max(1),
        }
    }
}

/// Compiles a `pathRegex`, or says in one line what is wrong with it.
pub fn path_regex(pattern: &str) -> Result<regex::bytes::Regex, String> {
    let regex = regex::bytes::RegexBuilder::new(pattern)
        .size_limit(1 << 20)
        .build()
        .map_err(|error| {
            let text = error.to_string();
            text.lines()
                .last()
                .unwrap_or_default()
                .trim_start_matches("error: ")
                .to_owned()
        })?;
    if regex.captures_len() > 2 {
        return Err("it may capture one group, the key; write the others as (?:...)".to_owned());
    }
    Ok(regex)
}

/// A schema cannot be recursive, so a `join` holds only the plain sources.
fn source_schema(with_join: bool) -> serde_json::Value {
    let text = |description: &str| json!({"type": "string", "minLength": 1, "maxLength": MAX_SOURCE_LENGTH, "description": description});
    let mut properties = json!({
        "header": text("A request header, by name. Its value is the key, as it stands."),
        "query": text("A query parameter, by name. Its value is percent-decoded, and + is a space."),
        "cookie": text("A cookie, by name. Its value is the key, without any double quotes around it."),
        "pathSegment": {
            "type": "integer", "minimum": 1, "maximum": MAX_PATH_SEGMENT,
            "description": "A segment of the path, counted from 1, and percent-decoded.",
        },
        "pathRegex": text(
            "A regular expression for the path. Its one group, or else the whole match, is percent-decoded."
        ),
    });
    properties["header"]["x-kubernetes-validations"] = json!([{
        "rule": "self.matches('^[-A-Za-z0-9!#$%&*+.^_|~]+$')",
        "message": "write a header's name, such as X-Ring-Key, with no space or colon",
    }]);
    let mut names = vec!["header", "query", "cookie", "pathSegment", "pathRegex"];
    if with_join {
        names.push("join");
        properties["join"] = json!({
            "type": "array", "minItems": 1, "maxItems": MAX_KEY_SOURCES, "items": source_schema(false),
            "description": "Several sources, which must all be present, with a zero byte between their values.",
        });
    }
    let present: Vec<String> = names
        .iter()
        .map(|name| format!("has(self.{name})"))
        .collect();
    json!({
        "type": "object",
        "properties": properties,
        "x-kubernetes-validations": [{
            "rule": format!("[{}].exists_one(present, present)", present.join(", ")),
            "message": format!("give each entry exactly one of {}", names.join(", ")),
        }],
    })
}

impl JsonSchema for KeySource {
    fn schema_name() -> Cow<'static, str> {
        "KeySource".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        Schema::try_from(source_schema(true)).unwrap_or_else(|_| json_schema!(false))
    }
}
