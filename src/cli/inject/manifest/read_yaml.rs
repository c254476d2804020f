//! Reads one YAML document. Aliases and merges are written out, because a pod that shares a part
//! with another object must be changed alone.

use super::node::{MAX_DEPTH, Node, Scalar, Style, too_deep};
use serde_saphyr::granit_parser::{self, Event, Parser, ScalarStyle, StrInput};
use std::collections::HashMap;

const MAX_ALIAS_BYTES: usize = 64 << 20;
const MERGE_KEY: &str = "<<";

/// The memory that anchors and aliases have taken, over a whole file.
#[derive(Default)]
pub struct AliasBudget {
    bytes: usize,
}

impl AliasBudget {
    /// Counts a copy of `node` that is put at `depth`.
    fn spend(&mut self, node: &Node, depth: usize) -> Result<(), String> {
        self.bytes += size_of::<(Scalar, Node)>();
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        match node {
            Node::Scalar(scalar) => self.bytes += scalar.text.len(),
            Node::List(items) => {
                for item in items {
                    self.spend(item, depth + 1)?;
                }
            }
            Node::Map(entries) => {
                for (key, value) in entries {
                    self.bytes += key.text.len();
                    self.spend(value, depth + 1)?;
                }
            }
        }
        if self.bytes > MAX_ALIAS_BYTES {
            return Err(format!("aliases add over {} MiB", MAX_ALIAS_BYTES >> 20));
        }
        Ok(())
    }
}

/// `first_line` is where `source` starts in its file.
pub fn document(source: &str, first_line: usize, budget: &mut AliasBudget) -> Result<Node, String> {
    let options = granit_parser::options! { emit_comments: false };
    let mut reader = Reader {
        parser: Parser::new_from_str_with_options(source, options),
        line: 1,
        anchors: HashMap::new(),
        budget,
    };
    let root = reader.root();
    root.map_err(|problem| format!("line {}: {problem}", first_line + reader.line - 1))
}

struct Reader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    /// The line of the last event.
    line: usize,
    anchors: HashMap<usize, Node>,
    budget: &'a mut AliasBudget,
}

impl Reader<'_> {
    fn root(&mut self) -> Result<Node, String> {
        let root = self.next_node(0)?;
        // kubectl would pass over whatever follows a `...`.
        if self.next_node(0)?.is_some() {
            self.line = 1;
            return Err("another document follows this one, with no --- before it".to_owned());
        }
        Ok(root.unwrap_or_else(|| serde_json::Value::Null.into()))
    }

    /// Gives `None` at the end of a list, of a map or of the text.
    fn next_node(&mut self, depth: usize) -> Result<Option<Node>, String> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let (node, anchor) = loop {
            let (event, span) = match self.parser.next() {
                None => return Ok(None),
                Some(Ok(found)) => found,
                Some(Err(error)) => {
                    self.line = error.marker().line();
                    return Err(error.info());
                }
            };
            self.line = span.start.line();

            match event {
                Event::Scalar(text, style, anchor, tag) => {
                    let is_plain = style == ScalarStyle::Plain;
                    let style = if is_plain { Style::Plain } else { Style::Text };
                    let mut scalar = Scalar::new(text, style);
                    scalar.tag = tag.map(|tag| tag.original());
                    break (Node::Scalar(scalar), anchor);
                }
                Event::SequenceStart(_, anchor, _) => break (self.list(depth + 1)?, anchor),
                Event::MappingStart(_, anchor, _) => break (self.map(depth + 1)?, anchor),
                Event::Alias(anchor) => {
                    let node = self.anchors.get(&anchor);
                    let node = node.ok_or("an alias is inside its own anchor")?;
                    self.budget.spend(node, depth)?;
                    return Ok(Some(node.clone()));
                }
                Event::SequenceEnd | Event::MappingEnd => return Ok(None),
                _ => {}
            }
        };

        // The parser numbers anchors from 1.
        if anchor != 0 {
            self.budget.spend(&node, depth)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(Some(node))
    }

    fn list(&mut self, depth: usize) -> Result<Node, String> {
        let mut items = Vec::new();
        while let Some(item) = self.next_node(depth)? {
            items.push(item);
        }
        Ok(Node::List(items))
    }

    fn map(&mut self, depth: usize) -> Result<Node, String> {
        let mut entries = Vec::new();
        while let Some(key) = self.next_node(depth)? {
            let Node::Scalar(key) = key else {
                return Err("a key is a map or a list; is this a template?".to_owned());
            };
            let value = self.next_node(depth)?.ok_or("a key has no value")?;
            if key.style == Style::Plain && key.text == MERGE_KEY {
                entries.extend(merged_entries(value)?);
            } else {
                entries.push((key, value));
            }
        }
        Ok(Node::Map(without_repeats(entries)))
    }
}

/// What `<<` adds. Of several maps the first wins, so it comes last.
fn merged_entries(value: Node) -> Result<Vec<(Scalar, Node)>, String> {
    let maps = match value {
        Node::List(items) => items,
        single => vec![single],
    };
    let mut merged = Vec::new();
    for map in maps.into_iter().rev() {
        let Node::Map(entries) = map else {
            return Err(format!("{MERGE_KEY} takes a map, or a list of maps"));
        };
        merged.extend(entries);
    }
    Ok(merged)
}

/// For kubectl, a key's last value wins, even if that one is from a merge.
fn without_repeats(entries: Vec<(Scalar, Node)>) -> Vec<(Scalar, Node)> {
    let mut kept = Vec::new();
    let mut positions = HashMap::new();
    for (key, value) in entries {
        let position = *positions.entry(key.to_value()).or_insert(kept.len());
        match kept.get_mut(position) {
            Some(earlier) => *earlier = (key, value),
            None => kept.push((key, value)),
        }
    }
    kept
}
