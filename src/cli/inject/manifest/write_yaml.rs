//! Writes a document in block style, indented as kubectl does.

use super::node::{Node, Scalar, Style, typed_value};

const INDENT: usize = 2;

pub fn document(root: &Node) -> String {
    let mut out = String::new();
    write_node(&mut out, root, 0);
    out
}

/// Goes on from the end of `out`, and ends the line. Further lines start at `column`.
fn write_node(out: &mut String, node: &Node, column: usize) {
    match node {
        Node::List(items) if items.is_empty() => *out += "[]\n",
        Node::Map(entries) if entries.is_empty() => *out += "{}\n",
        Node::Scalar(scalar) if fits_literal_block(scalar) => {
            write_literal_block(out, &scalar.text, column);
        }
        Node::Scalar(scalar) => {
            write_scalar(out, scalar);
            out.push('\n');
        }
        Node::List(items) => {
            for item in items {
                indent(out, column);
                *out += "- ";
                write_node(out, item, column + INDENT);
            }
        }
        Node::Map(entries) => {
            for (key, value) in entries {
                indent(out, column);
                write_entry(out, key, value, column);
            }
        }
    }
}

fn write_entry(out: &mut String, key: &Scalar, value: &Node, column: usize) {
    write_scalar(out, key);
    let (colon, value_column) = match value {
        Node::List(items) if !items.is_empty() => (":\n", column),
        Node::Map(entries) if !entries.is_empty() => (":\n", column + INDENT),
        _ => (": ", column + INDENT),
    };
    *out += colon;
    write_node(out, value, value_column);
}

/// A list's dash has already indented the first line of its item.
fn indent(out: &mut String, column: usize) {
    if out.ends_with('\n') {
        out.extend(std::iter::repeat_n(' ', column));
    }
}

fn write_scalar(out: &mut String, scalar: &Scalar) {
    if let Some(tag) = &scalar.tag {
        *out += tag;
        out.push(' ');
    }
    let needs_no_quotes = match scalar.style {
        Style::Plain => can_stay_plain(&scalar.text),
        Style::Text => is_word(&scalar.text),
    };
    if needs_no_quotes {
        *out += &scalar.text;
    } else {
        write_quoted(out, &scalar.text);
    }
}

/// Some text is plain only between brackets, or on several lines. None of that is a number.
fn can_stay_plain(text: &str) -> bool {
    let first_word = text.split(' ').next().unwrap_or_default();
    !["", "-", "?", "---", "..."].contains(&first_word)
        && !text.ends_with(':')
        && !text.contains(needs_escape)
}

/// Whether this is text even without quotes.
fn is_word(text: &str) -> bool {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(is_safe)
        && typed_value(text).is_none()
}

fn write_quoted(out: &mut String, text: &str) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' | '\n' | '\t' => out.extend(character.escape_default()),
            _ if needs_escape(character) => *out += &format!("\\u{:04x}", u32::from(character)),
            _ => out.push(character),
        }
    }
    out.push('"');
}

/// Besides control characters, YAML 1.1 has two more line breaks, and three that it forbids.
fn needs_escape(character: char) -> bool {
    character.is_control() || "\u{2028}\u{2029}\u{feff}\u{fffe}\u{ffff}".contains(character)
}

/// Scripts stay readable. Text whose white space a block might change is quoted instead.
fn fits_literal_block(scalar: &Scalar) -> bool {
    let text = &scalar.text;
    let is_safe = |line: &str| !line.ends_with(' ') && !line.contains(needs_escape);
    scalar.tag.is_none()
        && text.contains('\n')
        && !text.starts_with(char::is_whitespace)
        && !text.ends_with("\n\n")
        && text.split('\n').all(is_safe)
}

fn write_literal_block(out: &mut String, text: &str, column: usize) {
    *out += if text.ends_with('\n') { "|\n" } else { "|-\n" };
    for line in text.lines() {
        if !line.is_empty() {
            indent(out, column);
        }
        *out += line;
        out.push('\n');
    }
}
