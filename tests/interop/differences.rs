//! The differences that a call through the sidecar may show. `docs/protocols.md` must list each.

use serde_json::{Map, Value, json};
use tonic::Code;

/// The start of a header's name, and the words in the docs that excuse it.
const HEADERS: [(&str, &str); 5] = [
    ("ringway-", "The sidecar adds these headers"),
    ("date", "A response with no `Date` gets one"),
    ("connection", "Hop-by-hop headers are removed"),
    ("keep-alive", "Hop-by-hop headers are removed"),
    ("transfer-encoding", "A body may be framed anew"),
];
const NAMES_IN_LOWER_CASE: &str = "Header names arrive in lower case";
const OWN_ERRORS: &str = "A connection that fails becomes an [error response]";
const OWN_STATUS: &str = "The message of such a status is the sidecar's own";
const LENGTH_OF_304: &str = "A 304 loses its `Content-Length`";

pub fn remove(mut report: Value) -> Value {
    let id = report["id"].clone();
    if report["headers"].as_object().is_some_and(is_sidecars_error) && report["status"].is_number()
    {
        return json!({"id": id, "failed": true});
    }
    // Each side words a failure in its own way. Only the server's own statuses have this trailer.
    // A deadline passes at the client and the server together, so either may be the one to say so.
    let is_servers_own = !report["trailers"]["x-trailer"].is_null()
        && report["code"] != Code::DeadlineExceeded as i32;
    if report["code"].is_number() && !is_servers_own {
        return json!({"id": id, "code": report["code"], "replies": report["replies"]});
    }

    let is_304 = report["status"] == 304;
    let is_excused = |name: &str| {
        HEADERS.iter().any(|(start, _)| name.starts_with(start))
            || (is_304 && name == "content-length")
    };
    // A gRPC client takes the headers of a response that has no body for its trailers.
    for field in ["headers", "trailers"] {
        if let Some(Value::Object(headers)) = report.get_mut(field) {
            *headers = std::mem::take(headers)
                .into_iter()
                .map(|(name, value)| (name.to_lowercase(), value))
                .filter(|(name, _)| !is_excused(name))
                .collect();
        }
    }
    report
}

fn is_sidecars_error(headers: &Map<String, Value>) -> bool {
    headers
        .keys()
        .any(|name| name.eq_ignore_ascii_case("ringway-error"))
}

#[test]
fn the_docs_list_each_difference() {
    let words: Vec<&str> = include_str!("../../docs/protocols.md")
        .split_whitespace()
        .collect();
    let docs = words.join(" ");
    for excuse in HEADERS.map(|(_, excuse)| excuse).into_iter().chain([
        NAMES_IN_LOWER_CASE,
        OWN_ERRORS,
        OWN_STATUS,
        LENGTH_OF_304,
    ]) {
        assert!(docs.contains(excuse), "{excuse}");
    }
}
