//! The CRD's schemas for the stored types whose schemas cannot be derived.

use super::duration::Duration;
use super::routing::{
    JSON_FIELD_SYNTAX, KeySource, MAX_KEY_SOURCE_LENGTH, MAX_KEY_SOURCES, MAX_PATH_SEGMENT,
    MAX_TRUSTED_HOPS,
};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};
use std::borrow::Cow;

impl JsonSchema for Duration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let rule = "self.matches('^([0-9]*[.]?[0-9]+(ms|s|m|h))+$') \
            && duration(self) <= duration('8760h')";
        json_schema!({
            "type": "string",
            "maxLength": 32,
            "x-kubernetes-validations": [{
                "rule": rule,
                "message": "write a duration such as 500ms, 90s or 1h30m, of at most 8760h",
            }],
        })
    }
}

impl JsonSchema for KeySource {
    fn schema_name() -> Cow<'static, str> {
        "KeySource".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        // A CRD's schema cannot be recursive, so a `join` holds only the plain sources.
        let join = json!({
            "type": "array",
            "minItems": 1,
            "maxItems": MAX_KEY_SOURCES,
            "items": exactly_one_of(plain_key_sources()),
            "description": "Several sources, which must all be present, with a zero byte between \
                their values.",
        });
        let mut sources = plain_key_sources();
        sources.push(("join", join));
        Schema::try_from(exactly_one_of(sources)).unwrap_or_else(|_| json_schema!(false))
    }
}

/// The name and the schema of each key source but `join`.
fn plain_key_sources() -> Vec<(&'static str, Value)> {
    let mut header = text("A request header, by name. Its value is the key, as it stands.");
    header["x-kubernetes-validations"] = json!([{
        "rule": "self.matches('^[-A-Za-z0-9!#$%&*+.^_|~]+$')",
        "message": "write a header's name, such as X-Ring-Key, with no space or colon",
    }]);
    let query = text("A query parameter, by name. Its value is percent-decoded, and + is a space.");
    let cookie =
        text("A cookie, by name. Its value is the key, without any double quotes around it.");
    let path_segment = json!({
        "type": "integer",
        "minimum": 1,
        "maximum": MAX_PATH_SEGMENT,
        "description": "A segment of the path, counted from 1, and percent-decoded.",
    });
    let path_regex = text(
        "A regular expression for the path. Its one group, or else the whole match, is \
        percent-decoded.",
    );
    let host = json!({
        "type": "object",
        "properties": {},
        "description": "Write `host: {}` for the request's host, in lower case and without the \
            port.",
    });
    let mut json_field = text(
        "A string or a number in a JSON body, by name. Dots go down into objects, as in \
        `params.session`.",
    );
    json_field["x-kubernetes-validations"] = json!([{
        "rule": "self.matches('^[^.[]+([.][^.[]+)*$') && !self.startsWith('$.')",
        "message": JSON_FIELD_SYNTAX,
    }]);

    vec![
        ("header", header),
        ("query", query),
        ("cookie", cookie),
        ("pathSegment", path_segment),
        ("pathRegex", path_regex),
        ("host", host),
        ("clientAddress", client_address()),
        ("jsonField", json_field),
    ]
}

fn client_address() -> Value {
    let trusted_hops = json!({
        "type": "integer",
        "minimum": 0,
        "maximum": MAX_TRUSTED_HOPS,
        "default": 0,
        "description": "How many proxies in front of Ringway add to `X-Forwarded-For`. 0 takes the \
            connection's own address, and N the Nth address from the right of that header.",
    });
    json!({
        "type": "object",
        "properties": {"trustedHops": trusted_hops},
        "description": "The client's IP address.",
    })
}

fn text(description: &str) -> Value {
    json!({
        "type": "string",
        "minLength": 1,
        "maxLength": MAX_KEY_SOURCE_LENGTH,
        "description": description,
    })
}

/// An object that has exactly one of these properties.
fn exactly_one_of(properties: Vec<(&str, Value)>) -> Value {
    let names: Vec<&str> = properties.iter().map(|&(name, _)| name).collect();
    let presence_tests: Vec<String> = names
        .iter()
        .map(|name| format!("has(self.{name})"))
        .collect();
    json!({
        "type": "object",
        "properties": Value::from_iter(properties),
        "x-kubernetes-validations": [{
            "rule": format!("[{}].exists_one(present, present)", presence_tests.join(", ")),
            "message": format!("give each entry exactly one of {}", names.join(", ")),
        }],
    })
}
