//! Kubernetes labels, and the syntax of their keys and values.
//!
//! The patterns are for the CRD. The functions check the same by hand, because compiling the
//! patterns would take longer than a small plan does.

use std::collections::BTreeMap;

pub type Labels = BTreeMap<String, String>;

pub const LABEL_KEY_PATTERN: &str =
    "^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$";
pub const LABEL_VALUE_PATTERN: &str = "^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$";
pub const NAMESPACE_PATTERN: &str = "^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$";

const MAX_NAME_LENGTH: usize = 63;
const MAX_PREFIX_LENGTH: usize = 253;

pub fn is_label_key(key: &str) -> bool {
    match key.split_once('/') {
        Some((prefix, name)) => is_prefix(prefix) && is_name(name),
        None => is_name(key),
    }
}

/// The CRD's pattern, and so [`is_label_key`], lets through prefixes such as `a..b` and `a-.b`.
pub fn has_valid_domain(key: &str) -> bool {
    let Some((prefix, _name)) = key.split_once('/') else {
        return true;
    };
    prefix.split('.').all(|part| is_word(part, b"-"))
}

pub fn is_label_value(value: &str) -> bool {
    value.is_empty() || is_name(value)
}

pub fn is_namespace(text: &str) -> bool {
    is_ring_name(text) && !text.contains('.')
}

/// An object's name that also fits a label.
pub fn is_ring_name(text: &str) -> bool {
    text.len() <= MAX_NAME_LENGTH && is_prefix(text)
}

fn is_name(text: &str) -> bool {
    text.len() <= MAX_NAME_LENGTH && is_word(text, b"-_.")
}

fn is_prefix(text: &str) -> bool {
    text.len() <= MAX_PREFIX_LENGTH && is_word(text, b"-.") && !text.contains(char::is_uppercase)
}

/// Letters and digits, with `punctuation` allowed between them.
fn is_word(text: &str, punctuation: &[u8]) -> bool {
    let is_alphanumeric = |c: char| c.is_ascii_alphanumeric();
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || punctuation.contains(&byte);
    text.bytes().all(is_allowed)
        && text.starts_with(is_alphanumeric)
        && text.ends_with(is_alphanumeric)
}
