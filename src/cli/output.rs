//! Tables for people and JSON for programs.

use std::borrow::Cow;
use std::io::{self, Write};

/// The spaces between two columns.
const COLUMN_GAP: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
}

/// Escapes control characters, which would break a line or be obeyed by a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if character.is_control() {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped.into()
}

/// Writes columns in kubectl's style. `header` and each row have tabs between their cells.
pub fn table(
    out: &mut dyn Write,
    header: &str,
    rows: impl Iterator<Item = String>,
) -> io::Result<()> {
    let lines: Vec<String> = std::iter::once(header.to_owned()).chain(rows).collect();

    let mut widths = vec![0; header.split('\t').count()];
    for line in &lines {
        for (cell, width) in line.split('\t').zip(&mut widths) {
            *width = cell.chars().count().max(*width);
        }
    }

    let mut padded = String::new();
    for line in &lines {
        padded.clear();
        for (cell, width) in line.split('\t').zip(&widths) {
            let padding = width + COLUMN_GAP - cell.chars().count();
            padded += cell;
            padded.extend(std::iter::repeat_n(' ', padding));
        }
        writeln!(out, "{}", padded.trim_end())?;
    }
    Ok(())
}

/// Writes a value as one line of JSON.
pub fn json(out: &mut dyn Write, value: &impl serde::Serialize) -> io::Result<()> {
    let json = serde_json::to_vec(value)?;
    out.write_all(&json)?;
    writeln!(out)
}

/// A domain's path, such as `zone-a/node-1`. An unknown value is `?`.
pub fn domain(path: &[String]) -> String {
    if path.is_empty() {
        return "-".to_owned();
    }
    let values: Vec<Cow<'_, str>> = path
        .iter()
        .map(|value| {
            if value.is_empty() {
                "?".into()
            } else {
                printable(value)
            }
        })
        .collect();
    values.join("/")
}
