//! Finds the documents in a file, where kubectl would.

use serde::de::IgnoredAny;
use std::ops::Range;

const SEPARATOR: &str = "---";

#[derive(Clone, Copy)]
pub enum Syntax {
    Yaml,
    Json,
}

pub struct Document {
    /// Its bytes, without the separator and the comments before it.
    pub range: Range<usize>,
    /// The number of its first line.
    pub line: usize,
    pub syntax: Syntax,
}

pub fn documents(text: &str) -> Result<Vec<Document>, String> {
    // YAML in flow style may also start with a brace.
    if text.trim_start().starts_with('{')
        && let Some(documents) = json_documents(text)
    {
        return Ok(documents);
    }
    yaml_documents(text)
}

/// JSON values one after another, as `jq` prints them.
fn json_documents(text: &str) -> Option<Vec<Document>> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    let mut documents = Vec::new();
    let mut line = 1;
    let mut previous = 0..0;

    while let Some(value) = values.next() {
        value.ok()?;
        let start = text.len() - text[previous.end..].trim_start().len();
        line += text[previous.start..start].matches('\n').count();
        previous = start..values.byte_offset();
        documents.push(Document {
            range: previous.clone(),
            line,
            syntax: Syntax::Json,
        });
    }
    Some(documents)
}

fn yaml_documents(text: &str) -> Result<Vec<Document>, String> {
    let mut documents = Vec::new();
    let mut current: Option<Document> = None;
    let mut start = 0;

    for (content, line) in text.split_inclusive('\n').zip(1..) {
        let end = start + content.len();
        if let Some(rest) = content.strip_prefix(SEPARATOR) {
            if !is_blank_or_comment(rest) {
                return Err(format!(
                    "line {line}: kubectl allows only a comment after {SEPARATOR}"
                ));
            }
            documents.extend(current.take());
        } else if let Some(document) = &mut current {
            document.range.end = end;
        } else if !is_blank_or_comment(content) {
            current = Some(Document {
                range: start..end,
                line,
                syntax: Syntax::Yaml,
            });
        }
        start = end;
    }
    documents.extend(current);
    Ok(documents)
}

fn is_blank_or_comment(line: &str) -> bool {
    let content = line.trim_start();
    content.is_empty() || content.starts_with('#')
}
