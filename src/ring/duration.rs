//! Durations as Kubernetes users write them: `90s`, `1h30m`, `1.5h`.

use super::Millis;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};
use std::{borrow::Cow, fmt, str::FromStr};

const UNITS: [(&str, u64); 4] = [("h", 3_600_000), ("m", 60_000), ("s", 1_000), ("ms", 1)];
const LONGEST: u64 = 8_760 * 3_600_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "String")]
pub struct Duration(u64);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a duration; write one such as 500ms, 90s or 1h30m, of at most 8760h")]
pub struct Error(String);

impl Duration {
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds * 1_000)
    }

    pub fn millis(self) -> Millis {
        self.0 as Millis
    }

    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_millis(self.0)
    }
}

impl FromStr for Duration {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = || Error(text.to_owned());
        let numeric = |c: char| c.is_ascii_digit() || c == '.';
        let (mut rest, mut total) = (text, 0.0);
        loop {
            let (number, after) = rest.split_at(rest.find(|c| !numeric(c)).ok_or_else(invalid)?);
            let (unit, after) = after.split_at(after.find(numeric).unwrap_or(after.len()));
            let (_, scale) = UNITS
                .iter()
                .find(|(name, _)| *name == unit)
                .ok_or_else(invalid)?;
            total += number.parse::<f64>().map_err(|_| invalid())? * *scale as f64;
            rest = after;
            if rest.is_empty() {
                return if total <= LONGEST as f64 {
                    Ok(Self(total.round() as u64))
                } else {
                    Err(invalid())
                };
            }
        }
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 {
            return out.write_str("0s");
        }
        let mut rest = self.0;
        for (unit, scale) in UNITS {
            if rest >= scale {
                write!(out, "{}{unit}", rest / scale)?;
                rest %= scale;
            }
        }
        Ok(())
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;

        impl de::Visitor<'_> for Text {
            type Value = Duration;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a duration, such as 30s")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Text)
    }
}

impl From<Duration> for String {
    fn from(duration: Duration) -> Self {
        duration.to_string()
    }
}

impl JsonSchema for Duration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "maxLength": 32,
            "x-kubernetes-validations": [{
                "rule": "self.matches('^([0-9]*[.]?[0-9]+(ms|s|m|h))+$') && duration(self) <= duration('8760h')",
                "message": "write a duration such as 500ms, 90s or 1h30m, of at most 8760h",
            }],
        })
    }
}
