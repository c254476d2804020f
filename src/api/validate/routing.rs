//! Checks a spec's `routing`: its key sources, read paths and times.

use super::messages;
use super::problems::{FieldError, FieldErrors};
use crate::ring::routing::{
    JSON_FIELD_SYNTAX, KeySource, MAX_KEY_SOURCE_LENGTH, MAX_KEY_SOURCES, MAX_PATH_SEGMENT,
    MAX_READ_PATH_LENGTH, MAX_READ_PATHS, MAX_TRUSTED_HOPS, MissingKey, Routing, path_regex,
};

/// The problems with `routing`.
pub fn routing(routing: &Routing) -> Vec<FieldError> {
    let mut problems = FieldErrors::default();
    problems.check_entries("routing.key", routing.key.len(), 1..=MAX_KEY_SOURCES);
    for (index, source) in routing.key.iter().enumerate() {
        check_key_source(&mut problems, &format!("routing.key[{index}]"), source);
    }
    if routing.missing_key == MissingKey::Cookie && !routing.first_cookie().is_some_and(is_token) {
        problems.add("routing.missingKey", messages::NEEDS_COOKIE);
    }
    if routing.timeout.millis() <= 0 {
        problems.add("routing.timeout", messages::ZERO_TIMEOUT);
    }
    if routing.hedge_after.is_some_and(|after| after.millis() <= 0) {
        problems.add("routing.hedgeAfter", messages::ZERO_HEDGE);
    }
    problems.check_entries(
        "routing.readPaths",
        routing.read_paths.len(),
        0..=MAX_READ_PATHS,
    );
    for (index, prefix) in routing.read_paths.iter().enumerate() {
        check_read_path(
            &mut problems,
            &format!("routing.readPaths[{index}]"),
            prefix,
        );
    }
    problems.into_vec()
}

fn check_read_path(problems: &mut FieldErrors, path: &str, prefix: &str) {
    // A `*` is legal in a path, but whoever writes one expects a wildcard.
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"?#*".contains(&byte);
    if !prefix.starts_with('/') || !prefix.bytes().all(is_allowed) {
        problems.add(path, messages::READ_PATH);
    } else if prefix.len() > MAX_READ_PATH_LENGTH {
        problems.add(
            path,
            &format!("write at most {MAX_READ_PATH_LENGTH} characters"),
        );
    }
}

fn check_key_source(problems: &mut FieldErrors, path: &str, source: &KeySource) {
    match source {
        KeySource::Header(name) => check_header(problems, &format!("{path}.header"), name),
        KeySource::Query(name) => check_length(problems, &format!("{path}.query"), name),
        KeySource::Cookie(name) => check_length(problems, &format!("{path}.cookie"), name),
        KeySource::PathSegment(number) => {
            problems.check_number(&format!("{path}.pathSegment"), *number, MAX_PATH_SEGMENT);
        }
        KeySource::PathRegex(pattern) => {
            check_regex(problems, &format!("{path}.pathRegex"), pattern);
        }
        KeySource::Host {} => {}
        KeySource::ClientAddress { trusted_hops } => {
            if *trusted_hops > MAX_TRUSTED_HOPS {
                let problem = format!("write a number from 0 to {MAX_TRUSTED_HOPS}");
                problems.add(&format!("{path}.clientAddress.trustedHops"), &problem);
            }
        }
        KeySource::JsonField(field) => {
            check_json_field(problems, &format!("{path}.jsonField"), field);
        }
        KeySource::Join(parts) => check_join(problems, &format!("{path}.join"), parts),
    }
}

fn check_length(problems: &mut FieldErrors, path: &str, text: &str) {
    if !(1..=MAX_KEY_SOURCE_LENGTH).contains(&text.chars().count()) {
        problems.add(
            path,
            &format!("write 1 to {MAX_KEY_SOURCE_LENGTH} characters"),
        );
    }
}

fn check_header(problems: &mut FieldErrors, path: &str, name: &str) {
    check_length(problems, path, name);
    if !name.is_empty() && !is_token(name) {
        problems.add(path, "write a header's name, with no space or colon");
    }
}

/// RFC 9110, 5.6.2. Headers and cookies both have such names.
fn is_token(name: &str) -> bool {
    name.parse::<http::HeaderName>().is_ok()
}

fn check_json_field(problems: &mut FieldErrors, path: &str, field: &str) {
    check_length(problems, path, field);
    let has_empty_name = !field.is_empty() && field.split('.').any(str::is_empty);
    let is_json_path = field.starts_with("$.") || field.contains('[');
    if has_empty_name || is_json_path {
        problems.add(path, JSON_FIELD_SYNTAX);
    }
}

fn check_regex(problems: &mut FieldErrors, path: &str, pattern: &str) {
    check_length(problems, path, pattern);
    if let Err(problem) = path_regex(pattern) {
        problems.add(path, &problem);
    }
}

fn check_join(problems: &mut FieldErrors, path: &str, parts: &[KeySource]) {
    problems.check_entries(path, parts.len(), 1..=MAX_KEY_SOURCES);
    for (index, part) in parts.iter().enumerate() {
        let path = format!("{path}[{index}]");
        if matches!(part, KeySource::Join(_)) {
            problems.add(
                &format!("{path}.join"),
                "a join cannot hold a join; list all the parts in one",
            );
        }
        check_key_source(problems, &path, part);
    }
}
