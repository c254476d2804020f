//! Reads and writes JSON, and keeps the order of keys and the digits of numbers.

use super::node::{MAX_DEPTH, Node, Scalar, Style, too_deep};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde::ser::{Error as _, Serialize, Serializer};
use serde_json::value::RawValue;
use std::fmt;

pub fn read(source: &str) -> Result<Node, String> {
    read_node(source, 0).map_err(|error| error.to_string())
}

pub fn write(root: &Node) -> Result<String, String> {
    serde_json::to_string_pretty(root).map_err(|error| error.to_string())
}

/// `source` is one valid JSON value, with no space around it.
fn read_node(source: &str, depth: usize) -> serde_json::Result<Node> {
    if depth > MAX_DEPTH {
        return Err(serde::de::Error::custom(too_deep()));
    }
    match source.chars().next() {
        Some('{') => {
            let mut entries = Vec::new();
            let mut deserializer = serde_json::Deserializer::from_str(source);
            for (key, value) in deserializer.deserialize_map(EntriesInOrder)? {
                let value = read_node(value.get(), depth + 1)?;
                entries.push((Scalar::new(key, Style::Text), value));
            }
            Ok(Node::Map(entries))
        }
        Some('[') => {
            let items: Vec<&RawValue> = serde_json::from_str(source)?;
            let items = items.iter().map(|item| read_node(item.get(), depth + 1));
            Ok(Node::List(items.collect::<Result<_, _>>()?))
        }
        Some('"') => {
            let text: String = serde_json::from_str(source)?;
            Ok(Node::Scalar(Scalar::new(text, Style::Text)))
        }
        _ => Ok(Node::Scalar(Scalar::new(source, Style::Plain))),
    }
}

struct EntriesInOrder;

impl<'de> Visitor<'de> for EntriesInOrder {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(entries)
    }
}

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::List(items) => serializer.collect_seq(items),
            Self::Map(entries) => {
                serializer.collect_map(entries.iter().map(|(key, value)| (&key.text, value)))
            }
            Self::Scalar(scalar) if scalar.style == Style::Text => {
                serializer.serialize_str(&scalar.text)
            }
            Self::Scalar(scalar) => {
                let raw = RawValue::from_string(scalar.text.clone());
                raw.map_err(S::Error::custom)?.serialize(serializer)
            }
        }
    }
}
