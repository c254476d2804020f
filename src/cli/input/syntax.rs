//! Parses JSON or YAML text, with one document or many, into JSON.

use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use serde_saphyr::{NonFiniteFloatPolicy, Options, UserMessageFormatter};
use std::borrow::Cow;

const NO_BREAK_SPACE: char = '\u{a0}';
const MAX_DEPTH: usize = 64;
/// What aliases may add to a file, in YAML events.
const MAX_ALIAS_EVENTS: usize = 1_000_000;
/// What aliases may add to a file, in bytes of scalars.
const MAX_ALIAS_BYTES: usize = 64 << 20;

/// The documents of a file, without YAML's empty ones.
pub fn parse(text: &str) -> Result<Vec<Cow<'_, RawValue>>, String> {
    parse_json_or_yaml(text).map_err(|problem| {
        // Text that is copied from a web page has them, and they look like any space.
        match text.lines().position(|line| line.contains(NO_BREAK_SPACE)) {
            Some(index) => format!("{problem}; line {} has a no-break space", index + 1),
            None => problem,
        }
    })
}

fn parse_json_or_yaml(text: &str) -> Result<Vec<Cow<'_, RawValue>>, String> {
    // JSON is YAML too, but its own parser is many times faster.
    if !text.trim_start().starts_with(['{', '[']) {
        return parse_yaml(text);
    }
    let mut stream = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
    let documents = stream.by_ref().map(|document| document.map(Cow::Borrowed));
    let error = match documents.collect() {
        Ok(documents) => return Ok(documents),
        Err(error) => error,
    };
    if serde_json::Error::is_eof(&error) {
        return Err(error.to_string());
    }

    // It may be YAML in flow style. If it is not, YAML's error would point at the second of several
    // JSON documents, however sound that one is.
    let (parsed, rest) = text.split_at(stream.byte_offset());
    let is_json = !parsed.trim().is_empty() && !rest.trim_start().starts_with(['-', '#']);
    parse_yaml(text).map_err(|problem| if is_json { error.to_string() } else { problem })
}

fn parse_yaml(text: &str) -> Result<Vec<Cow<'static, RawValue>>, String> {
    let options = yaml_options(text.len());
    let values: Vec<Value> = serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| error.render_with_formatter(&UserMessageFormatter))?;

    let mut documents = Vec::new();
    for value in values.iter().filter(|value| !value.is_null()) {
        let json = to_raw_value(value).map_err(|error| error.to_string())?;
        documents.push(Cow::Owned(json));
    }
    Ok(documents)
}

fn yaml_options(text_length: usize) -> Options {
    let mut options = Options::default();

    // A file's own nodes are bounded by its size. Only what aliases add needs a limit.
    let max_nodes = text_length + MAX_ALIAS_EVENTS;
    let budget = options.budget.get_or_insert_default();
    budget.max_events = 2 * max_nodes;
    budget.max_nodes = max_nodes;
    budget.max_documents = max_nodes;
    budget.max_merge_keys = max_nodes;
    budget.max_aliases = max_nodes;
    budget.max_anchors = max_nodes;
    budget.max_total_scalar_bytes = text_length + MAX_ALIAS_BYTES;
    budget.max_depth = MAX_DEPTH;
    budget.enforce_alias_anchor_ratio = false;
    options.alias_limits.max_total_replayed_events = MAX_ALIAS_EVENTS;

    // A zone named `no`, or `01`, is text.
    options.strict_booleans = true;
    options.leading_zero_numbers_as_strings = true;
    options.non_finite_float_policy = NonFiniteFloatPolicy::AsString;

    // An error is one line.
    options.with_snippet = false;
    options
}
