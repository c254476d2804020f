//! The spec's values that may be written as a number or as text.

use crate::plan::Amount;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::borrow::Cow;

const INVALID_COUNT_OR_PERCENT: &str =
    "write a count from 0 to 2147483647, or a percentage from 0% to 100%, such as 25%";
const INVALID_PERCENT: &str = "write a percentage below 10000%, such as 10%";
const INVALID_PORT: &str =
    "write a port number from 1 to 65535, without quotes, or a container port name such as http";

/// A count such as `3`, or a percentage up to `100%`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct CountOrPercent(pub Amount);

impl TryFrom<Value> for CountOrPercent {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        if let Some(count) = value.as_u64()
            && count <= i32::MAX as u64
        {
            return Ok(Self(Amount::Count(count as u32)));
        }
        match parse_thousandths(&value) {
            Some(share) if share <= Amount::WHOLE => Ok(Self(Amount::Share(share))),
            _ => Err(INVALID_COUNT_OR_PERCENT),
        }
    }
}

impl From<CountOrPercent> for Value {
    fn from(amount: CountOrPercent) -> Self {
        match amount.0 {
            Amount::Count(count) => json!(count),
            Amount::Share(share) => Percent::from_thousandths(share).into(),
        }
    }
}

impl JsonSchema for CountOrPercent {
    fn schema_name() -> Cow<'static, str> {
        "CountOrPercent".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        int_or_string(
            "self >= 0 && self <= 2147483647",
            "self.matches('^(100([.]0{1,3})?|[0-9]{1,2}([.][0-9]{1,3})?)%$')",
            INVALID_COUNT_OR_PERCENT,
        )
    }
}

/// A percentage, which may be above `100%`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct Percent(pub f64);

impl Percent {
    fn from_thousandths(thousandths: u32) -> Self {
        Self(f64::from(thousandths) / 1000.0)
    }
}

impl TryFrom<Value> for Percent {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let thousandths = parse_thousandths(&value).ok_or(INVALID_PERCENT)?;
        Ok(Self::from_thousandths(thousandths))
    }
}

impl From<Percent> for Value {
    fn from(percent: Percent) -> Self {
        json!(format!("{}%", percent.0))
    }
}

impl JsonSchema for Percent {
    fn schema_name() -> Cow<'static, str> {
        "Percent".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let rule = "self.matches('^[0-9]{1,4}([.][0-9]{1,3})?%$')";
        json_schema!({
            "type": "string",
            "maxLength": 16,
            "x-kubernetes-validations": [{"rule": rule, "message": INVALID_PERCENT}],
        })
    }
}

/// A port's number, or the name of a container port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub enum Port {
    Number(u16),
    Name(String),
}

impl TryFrom<Value> for Port {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        if let Some(number) = value.as_u64()
            && let Ok(number @ 1..) = u16::try_from(number)
        {
            return Ok(Self::Number(number));
        }
        match value {
            Value::String(name) if is_port_name(&name) => Ok(Self::Name(name)),
            _ => Err(INVALID_PORT),
        }
    }
}

impl From<Port> for Value {
    fn from(port: Port) -> Self {
        match port {
            Port::Number(number) => json!(number),
            Port::Name(name) => json!(name),
        }
    }
}

impl JsonSchema for Port {
    fn schema_name() -> Cow<'static, str> {
        "Port".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        int_or_string(
            "self >= 1 && self <= 65535",
            "self.matches('^[-a-z0-9]{1,15}$') && self.matches('[a-z]')",
            INVALID_PORT,
        )
    }
}

fn is_port_name(name: &str) -> bool {
    let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    let has_letter = name.bytes().any(|byte| byte.is_ascii_lowercase());
    name.len() <= 15 && name.bytes().all(is_allowed) && has_letter
}

/// Reads `12.5%` as 12,500 thousandths of a percent.
fn parse_thousandths(value: &Value) -> Option<u32> {
    let number = value.as_str()?.strip_suffix('%')?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    if !is_digits(whole, 4) || !is_digits(fraction, 3) {
        return None;
    }
    format!("{whole}{fraction:0<3}").parse().ok()
}

fn is_digits(text: &str, max_length: usize) -> bool {
    (1..=max_length).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The schema of a value that has one CEL rule as an integer, and another as a string.
fn int_or_string(int_rule: &str, string_rule: &str, message: &str) -> Schema {
    let rule = format!("type(self) == int ? {int_rule} : {string_rule}");
    json_schema!({
        "x-kubernetes-int-or-string": true,
        "x-kubernetes-validations": [{"rule": rule, "message": message}],
        "maxLength": 16,
    })
}
