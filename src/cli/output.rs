//! Tables for people and JSON for programs.

use std::borrow::Cow;
use std::io::{self, Write};

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
}

/// Escapes what would break a line or steer a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}

/// Columns in kubectl's style. `header` has tabs between its titles, and so has each row between its cells.
pub fn table(
    out: &mut dyn Write,
    header: &str,
    rows: impl Iterator<Item = String>,
) -> io::Result<()> {
    let lines: Vec<String> = std::iter::once(header.to_owned()).chain(rows).collect();
    let mut widths = vec![0; header.split('\t').count()];
    for line in &lines {
        widths
            .iter_mut()
            .zip(line.split('\t'))
            .for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    let mut text = String::new();
    for line in &lines {
        text.clear();
        for (cell, width) in line.split('\t').zip(&widths) {
            text += cell;
            text.extend(std::iter::repeat_n(' ', width + 3 - cell.chars().count()));
        }
        writeln!(out, "{}", text.trim_end())?;
    }
    Ok(())
}

pub fn json(out: &mut dyn Write, value: &impl serde::Serialize) -> io::Result<()> {
    out.write_all(&serde_json::to_vec(value)?)?;
    writeln!(out)
}

/// A domain's path, such as `zone-a/node-1`.
pub fn domain(path: &[String]) -> String {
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
    if values.is_empty() {
        "-".to_owned()
    } else {
        values.join("/")
    }
}
