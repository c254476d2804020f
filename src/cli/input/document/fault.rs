//! A mistake in an object, in plain words.

use std::fmt::{self, Display};

/// serde's words for Rust's types, and the words that someone who writes YAML knows.
const PLAIN_WORDS: [(&str, &str); 6] = [
    ("expected usize", "expected a whole number"),
    ("expected u32", "expected a whole number"),
    ("expected u16", "expected a port's number"),
    ("expected a string", "expected text"),
    ("unknown variant", "unknown value"),
    (
        "expected map with a single key",
        "expected one source an entry",
    ),
];

/// A mistake in one field of an object.
pub struct Fault {
    pub path: String,
    pub problem: String,
}

impl Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(out, "{}: ", self.path)?;
        }
        out.write_str(&self.problem)
    }
}

pub fn in_plain_words(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    for (serde_words, plain_words) in PLAIN_WORDS {
        message = message.replace(serde_words, plain_words);
    }
    message
}
