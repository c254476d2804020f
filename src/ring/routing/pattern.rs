//! The regular expression of a `pathRegex`.

use regex::bytes::{Regex, RegexBuilder};

const MAX_COMPILED_BYTES: usize = 1 << 20;

/// Compiles a `pathRegex`, or says in one line what is wrong with it.
pub fn path_regex(pattern: &str) -> Result<Regex, String> {
    let regex = RegexBuilder::new(pattern)
        .size_limit(MAX_COMPILED_BYTES)
        .build()
        .map_err(|error| one_line(&error))?;

    // The whole match counts as a capture too.
    if regex.captures_len() > 2 {
        return Err("it may capture one group, the key; write the others as (?:...)".to_owned());
    }
    Ok(regex)
}

/// A syntax error draws the pattern over several lines, and names the problem in the last.
fn one_line(error: &regex::Error) -> String {
    let text = error.to_string();
    let last_line = text.lines().last().unwrap_or_default();
    last_line.trim_start_matches("error: ").to_owned()
}
