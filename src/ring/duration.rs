//! Times, and durations as Kubernetes users write them: `90s`, `1h30m`, `1.5h`.

use serde::{Deserialize, Deserializer, Serialize, de};
use std::fmt;
use std::str::FromStr;

/// Milliseconds: since the Unix epoch for a time, or else between two times.
pub type Millis = i64;

/// Each unit's name and its length in milliseconds, longest first.
const UNITS: [(&str, u64); 4] = [("h", 3_600_000), ("m", 60_000), ("s", 1_000), ("ms", 1)];
/// A year.
const MAX_MILLIS: u64 = 8_760 * 3_600_000;

/// A whole number of milliseconds, which is read and written as text.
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
        match parse_millis(text) {
            // The API server takes these for times above zero.
            Some(millis) if millis > 0.0 && millis < 1.0 => Ok(Self(1)),
            Some(millis) if millis <= MAX_MILLIS as f64 => Ok(Self(millis.round() as u64)),
            _ => Err(Error(text.to_owned())),
        }
    }
}

/// Adds up one or more terms, each a number and a unit.
fn parse_millis(mut text: &str) -> Option<f64> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    let mut total = 0.0;
    loop {
        let number_end = text.find(|c| !is_numeric(c))?;
        let (number, rest) = text.split_at(number_end);
        let unit_end = rest.find(is_numeric).unwrap_or(rest.len());
        let (unit, rest) = rest.split_at(unit_end);

        let number: f64 = number.parse().ok()?;
        let (_, unit_millis) = UNITS.into_iter().find(|&(name, _)| name == unit)?;
        total += number * unit_millis as f64;

        if rest.is_empty() {
            return Some(total);
        }
        text = rest;
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 {
            return out.write_str("0s");
        }
        let mut remaining = self.0;
        for (unit, unit_millis) in UNITS {
            if remaining >= unit_millis {
                write!(out, "{}{unit}", remaining / unit_millis)?;
                remaining %= unit_millis;
            }
        }
        Ok(())
    }
}

impl From<Duration> for String {
    fn from(duration: Duration) -> Self {
        duration.to_string()
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(DurationVisitor)
    }
}

struct DurationVisitor;

impl de::Visitor<'_> for DurationVisitor {
    type Value = Duration;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a duration, such as 30s")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        text.parse().map_err(E::custom)
    }
}
