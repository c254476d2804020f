//! Makes parsable text of what `kubectl cluster-info dump` and redacting tools write.

use crate::cli::error::Error;
use crate::cli::input::files::{self, File, file_error};
use regex::Regex;
use std::borrow::Cow;
use std::path::Path;
use std::sync::LazyLock;

const LOGS_START: &[u8] = b"==== START logs for ";
const LOGS_END: &[u8] = b"==== END logs for ";
/// gzip's and zip's.
const ARCHIVE_STARTS: [&[u8]; 2] = [&[0x1f, 0x8b], b"PK\x03\x04"];

/// A bare `***HIDDEN***` or `[REDACTED]`, which YAML would take for an alias or a list.
static BLANKED_VALUE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let value = r#"\*\*[^\s'"]*|\[(?:REDACTED|redacted|HIDDEN|REMOVED)\]"#;
    Regex::new(&format!(r"(?mR)([:-] )({value})[ \t]*$")).ok()
});

pub struct Dump {
    /// Its lines have the numbers that they have in the original.
    pub file: File,
    /// The container that each piece of logs was from.
    pub logs: Vec<String>,
}

pub fn read(path: &Path) -> Result<Dump, Error> {
    let name = files::name_of(path);
    let bytes = files::read_bytes(path)?;
    if ARCHIVE_STARTS.iter().any(|start| bytes.starts_with(start)) {
        return Err(file_error(name, "it is compressed; unpack it first"));
    }

    // Logs need not be valid text, so they go before decoding. In UTF-16 they show only after it.
    let mut logs = Vec::new();
    let mut strip = |bytes| without_logs(bytes, &mut logs).map_err(|why| file_error(&name, why));
    let mut text = files::decode(path, strip(bytes)?)?.text;
    if !text.contains('\n') {
        text = text.replace('\r', "\n");
    }
    let file = files::decode(path, strip(text.into_bytes())?)?;
    Ok(Dump { file, logs })
}

impl Dump {
    /// `None` if it has no blanked value. The pattern can match inside a string too, so this is
    /// only for a file that cannot be read as it stands.
    pub fn with_blanks_quoted(mut self) -> Option<Self> {
        let pattern = BLANKED_VALUE.as_ref()?;
        let Cow::Owned(quoted) = pattern.replace_all(&self.file.text, "$1'$2'") else {
            return None;
        };
        self.file.text = quoted;
        Some(self)
    }
}

/// Empties each line of logs, and adds their containers to `containers`.
fn without_logs(bytes: Vec<u8>, containers: &mut Vec<String>) -> Result<Vec<u8>, String> {
    let lines = || bytes.split_inclusive(|&byte| byte == b'\n');
    if !lines().any(|line| line.starts_with(LOGS_START)) {
        return Ok(bytes);
    }

    let mut kept = Vec::new();
    let mut lines = lines().zip(1..);
    while let Some((line, number)) = lines.next() {
        let Some(subject) = line.trim_ascii_end().strip_prefix(LOGS_START) else {
            kept.extend_from_slice(line);
            continue;
        };
        // Logs need not end in a newline, so the end may come after other text.
        let end = [LOGS_END, subject].concat();
        let Some(before_end) = lines.position(|(line, _)| line.trim_ascii_end().ends_with(&end))
        else {
            return Err(format!(
                "the logs that start on line {number} have no end; is the file cut short?"
            ));
        };
        kept.resize(kept.len() + before_end + 2, b'\n');

        let subject = String::from_utf8_lossy(subject);
        let container = subject.trim_start_matches("container ");
        containers.push(container.trim_end_matches([' ', '=']).to_owned());
    }
    Ok(kept)
}
