//! The spec's values that may be written as a number or as text.

use crate::plan::Amount;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::borrow::Cow;

const COUNT_OR_PERCENT: &str =
    "write a count from 0 to 2147483647, or a percentage from 0% to 100%, such as 25%";
const PERCENT: &str = "write a percentage below 10000%, such as 10%";
const PORT: &str =
    "write a port number from 1 to 65535, without quotes, or a container port name such as http";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct CountOrPercent(pub Amount);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct Percent(pub f64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub enum Port {
    Number(u16),
    Name(String),
}

/// Reads `12.5%` as 12,500 thousandths.
fn thousandths(value: &Value) -> Option<u32> {
    let number = value.as_str()?.strip_suffix('%')?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let digits = |text: &str, most| {
        (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
    };
    (digits(whole, 4) && digits(fraction, 3))
        .then(|| format!("{whole}{fraction:0<3}").parse().ok())?
}

impl TryFrom<Value> for CountOrPercent {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let count = value
            .as_u64()
            .filter(|&count| count <= i32::MAX as u64)
            .map(|count| Amount::Count(count as u32));
        let share = thousandths(&value)
            .filter(|&share| share <= Amount::WHOLE)
            .map(Amount::Share);
        count.or(share).map(Self).ok_or(COUNT_OR_PERCENT)
    }
}

impl From<CountOrPercent> for Value {
    fn from(amount: CountOrPercent) -> Self {
        match amount.0 {
            Amount::Count(count) => json!(count),
            Amount::Share(share) => Percent(f64::from(share) / 1000.0).into(),
        }
    }
}

impl TryFrom<Value> for Percent {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        thousandths(&value)
            .map(|share| Self(f64::from(share) / 1000.0))
            .ok_or(PERCENT)
    }
}

impl From<Percent> for Value {
    fn from(percent: Percent) -> Self {
        json!(format!("{}%", percent.0))
    }
}

impl TryFrom<Value> for Port {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let is_name = |name: &&str| {
            let allowed = name
                .bytes()
                .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
            allowed && name.len() <= 15 && name.bytes().any(|byte| byte.is_ascii_lowercase())
        };
        let number = value
            .as_u64()
            .and_then(|number| u16::try_from(number).ok())
            .filter(|&number| number > 0);
        number
            .map(Self::Number)
            .or(value
                .as_str()
                .filter(is_name)
                .map(|name| Self::Name(name.to_owned())))
            .ok_or(PORT)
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

fn int_or_string(number: &str, text: &str, message: &str) -> Schema {
    json_schema!({
        "x-kubernetes-int-or-string": true,
        "x-kubernetes-validations": [{"rule": format!("type(self) == int ? {number} : {text}"), "message": message}],
        "maxLength": 16,
    })
}

impl JsonSchema for CountOrPercent {
    fn schema_name() -> Cow<'static, str> {
        "CountOrPercent".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let percent = "self.matches('^(100([.]0{1,3})?|[0-9]{1,2}([.][0-9]{1,3})?)%$')";
        int_or_string("self >= 0 && self <= 2147483647", percent, COUNT_OR_PERCENT)
    }
}

impl JsonSchema for Percent {
    fn schema_name() -> Cow<'static, str> {
        "Percent".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "maxLength": 16,
            "x-kubernetes-validations": [{"rule": "self.matches('^[0-9]{1,4}([.][0-9]{1,3})?%$')", "message": PERCENT}],
        })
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
            PORT,
        )
    }
}
