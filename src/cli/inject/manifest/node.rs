//! A document as a tree that keeps the order of its keys, and its scalars as they were written.

use serde_json::{Number, Value};

/// How deep maps and lists may be nested.
pub const MAX_DEPTH: usize = 128;

pub fn too_deep() -> String {
    format!("maps and lists are nested over {MAX_DEPTH} deep")
}

#[derive(Clone)]
pub enum Node {
    Scalar(Scalar),
    List(Vec<Node>),
    Map(Vec<(Scalar, Node)>),
}

#[derive(Clone)]
pub struct Scalar {
    pub text: String,
    pub style: Style,
    /// Such as `!!binary`.
    pub tag: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// It had no quotes, so its reader decides whether it is text.
    Plain,
    Text,
}

impl Node {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Scalar(scalar) if scalar.to_value().is_null())
    }

    /// The node that these keys lead to.
    pub fn at(&self, path: &[&str]) -> Option<&Node> {
        path.iter().try_fold(self, |node, name| {
            let Self::Map(entries) = node else {
                return None;
            };
            let (_, value) = entries.iter().rfind(|(key, _)| key.text == *name)?;
            Some(value)
        })
    }

    pub fn text_at(&self, path: &[&str]) -> Option<&str> {
        match self.at(path)? {
            Self::Scalar(scalar) => Some(&scalar.text),
            _ => None,
        }
    }

    /// A field of this map, which is added as null if need be. Any other node becomes a map first.
    pub fn field(&mut self, name: &str) -> &mut Node {
        let Self::Map(entries) = self else {
            *self = Self::Map(Vec::new());
            return self.field(name);
        };
        let found = entries.iter().rposition(|(key, _)| key.text == name);
        let index = found.unwrap_or_else(|| {
            entries.push((Scalar::new(name, Style::Text), Value::Null.into()));
            entries.len() - 1
        });
        &mut entries[index].1
    }

    /// The items of this list. Any other node becomes an empty list first.
    pub fn items(&mut self) -> &mut Vec<Node> {
        let Self::List(items) = self else {
            *self = Self::List(Vec::new());
            return self.items();
        };
        items
    }

    /// What kubectl makes of it.
    pub fn to_value(&self) -> Value {
        match self {
            Self::Scalar(scalar) => scalar.to_value(),
            Self::List(items) => items.iter().map(Self::to_value).collect(),
            Self::Map(entries) => entries
                .iter()
                .map(|(key, value)| (key.text.clone(), value.to_value()))
                .collect(),
        }
    }
}

impl From<Value> for Node {
    fn from(value: Value) -> Self {
        match value {
            Value::Array(items) => Self::List(items.into_iter().map(Self::from).collect()),
            Value::Object(fields) => {
                let entry = |(name, value)| (Scalar::new(name, Style::Text), Self::from(value));
                Self::Map(fields.into_iter().map(entry).collect())
            }
            Value::String(text) => Self::Scalar(Scalar::new(text, Style::Text)),
            other => Self::Scalar(Scalar::new(other.to_string(), Style::Plain)),
        }
    }
}

impl Scalar {
    pub fn new(text: impl Into<String>, style: Style) -> Self {
        Self {
            text: text.into(),
            style,
            tag: None,
        }
    }

    pub fn to_value(&self) -> Value {
        let may_be_typed = match self.tag.as_deref() {
            Some(tag) => ["!!bool", "!!float", "!!int", "!!null"].contains(&tag),
            None => self.style == Style::Plain,
        };
        if may_be_typed && let Some(value) = typed_value(&self.text) {
            return value;
        }
        Value::String(self.text.clone())
    }
}

/// The null, boolean or number that this is in YAML 1.1, if it has no quotes.
pub fn typed_value(text: &str) -> Option<Value> {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Some(Value::Null),
        "y" | "Y" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => Some(true.into()),
        "n" | "N" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => Some(false.into()),
        "true" | "True" | "TRUE" => Some(true.into()),
        "false" | "False" | "FALSE" => Some(false.into()),
        _ if text.starts_with('_') => None,
        _ => number(&text.replace('_', "")).map(Value::Number),
    }
}

fn number(text: &str) -> Option<Number> {
    let integer = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => i64::from_str_radix(digits, 16),
        Some(("0o" | "0O", digits)) => i64::from_str_radix(digits, 8),
        Some(("0b" | "0B", digits)) => i64::from_str_radix(digits, 2),
        _ if text.starts_with('0') => i64::from_str_radix(text, 8),
        _ => text.parse(),
    };
    match integer {
        Ok(integer) => Some(integer.into()),
        Err(_) => Number::from_f64(text.parse().ok()?),
    }
}
