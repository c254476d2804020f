//! Edits the documents of a file, and keeps what each value means to kubectl.
//!
//! kubectl reads YAML 1.1, in which `on` is true and `0644` is 420. So a scalar is never parsed and
//! printed again: a `node` holds it as it was written.

mod json;
mod node;
mod read_yaml;
mod split;
#[cfg(test)]
mod tests;
mod write_yaml;

pub use node::Node;

use read_yaml::AliasBudget;
use serde_json::Value;
use split::{Document, Syntax};

#[derive(Clone, Copy, PartialEq)]
pub enum Edit {
    Changed,
    Unchanged,
}

/// Calls `change` on each document. Those that it leaves alone come out byte for byte.
pub fn edit(
    text: &str,
    mut change: impl FnMut(&mut Node) -> Result<Edit, String>,
) -> Result<String, String> {
    let mut budget = AliasBudget::default();
    let mut edited = String::new();
    let mut copied_up_to = 0;

    for document in split::documents(text)? {
        let source = &text[document.range.clone()];
        let mut root = read(source, &document, &mut budget)?;
        if root.is_null() {
            continue;
        }
        let at_line = |problem: &str| format!("line {}: {problem}", document.line);
        if matches!(root, Node::Scalar(_)) {
            return Err(at_line("this is not a Kubernetes object"));
        }
        if change(&mut root).map_err(|problem| at_line(&problem))? == Edit::Unchanged {
            continue;
        }

        let mut written = match document.syntax {
            Syntax::Yaml => write_yaml::document(&root),
            Syntax::Json => json::write(&root)?,
        };
        if source.contains("\r\n") {
            written = written.replace('\n', "\r\n");
        }
        edited += &text[copied_up_to..document.range.start];
        edited += &written;
        copied_up_to = document.range.end;
    }
    Ok(edited + &text[copied_up_to..])
}

/// The only document of a file, as Helm reads a file of values. An empty file is null.
pub fn read_value(text: &str) -> Result<Value, String> {
    match split::documents(text)?.as_slice() {
        [] => Ok(Value::Null),
        [document] => {
            let source = &text[document.range.clone()];
            Ok(read(source, document, &mut AliasBudget::default())?.to_value())
        }
        [_, second, ..] => Err(format!("line {}: give only one document", second.line)),
    }
}

fn read(source: &str, document: &Document, budget: &mut AliasBudget) -> Result<Node, String> {
    match document.syntax {
        Syntax::Yaml => read_yaml::document(source, document.line, budget),
        Syntax::Json => {
            json::read(source).map_err(|problem| format!("line {}: {problem}", document.line))
        }
    }
}
