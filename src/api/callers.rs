//! Callers from further away: the namespaces that a Ring lets in, and the rings that a pod calls.

use super::labels::{NAMESPACE_PATTERN, is_namespace, is_ring_name};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;

pub const MAX_CALLER_NAMESPACES: usize = 256;
const MAX_LISTED_RINGS: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Callers {
    /// Other namespaces whose service accounts may read this ring, so that their sidecars can route
    /// to it.
    #[serde(default)]
    #[schemars(length(max = MAX_CALLER_NAMESPACES), inner(pattern(NAMESPACE_PATTERN)))]
    pub namespaces: Vec<String>,
}

/// The value of `ringway.dev/rings` and of `--rings`, such as `users=7710,shop/orders=7711`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RingList(Vec<RingEntry>);

#[derive(Clone, Debug, PartialEq)]
pub struct RingEntry {
    /// `None` is the pod's own.
    pub namespace: Option<String>,
    pub name: String,
    /// Where the pod calls this ring.
    pub port: u16,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0:?} is not [NAMESPACE/]NAME=PORT, such as shop/orders=7711")]
    Entry(String),
    #[error("{0} is given twice")]
    Repeated(String),
    #[error("give at most {MAX_LISTED_RINGS} rings")]
    TooMany,
}

impl RingList {
    pub fn entries(&self) -> &[RingEntry] {
        &self.0
    }
}

impl RingEntry {
    /// `[NAMESPACE/]NAME`.
    pub fn full_name(&self) -> String {
        match &self.namespace {
            Some(namespace) => format!("{namespace}/{}", self.name),
            None => self.name.clone(),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (full_name, port) = text.split_once('=')?;
        let (namespace, name) = match full_name.split_once('/') {
            Some((namespace, name)) => (Some(namespace), name),
            None => (None, full_name),
        };
        let has_valid_names = namespace.is_none_or(is_namespace) && is_ring_name(name);
        if !has_valid_names || port.starts_with(['0', '+']) {
            return None;
        }
        Some(Self {
            namespace: namespace.map(str::to_owned),
            name: name.to_owned(),
            port: port.parse().ok()?,
        })
    }
}

impl FromStr for RingList {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut entries: Vec<RingEntry> = Vec::new();
        for text in text.split(',').map(str::trim) {
            let entry = RingEntry::parse(text).ok_or_else(|| Error::Entry(text.to_owned()))?;
            let full_name = entry.full_name();
            if entries.iter().any(|other| other.full_name() == full_name) {
                return Err(Error::Repeated(format!("the ring {full_name}")));
            }
            if entries.iter().any(|other| other.port == entry.port) {
                return Err(Error::Repeated(format!("port {}", entry.port)));
            }
            if entries.len() == MAX_LISTED_RINGS {
                return Err(Error::TooMany);
            }
            entries.push(entry);
        }
        Ok(Self(entries))
    }
}

impl fmt::Display for RingList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = |entry: &RingEntry| format!("{}={}", entry.full_name(), entry.port);
        let entries: Vec<String> = self.0.iter().map(written).collect();
        out.write_str(&entries.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problem(text: &str) -> String {
        text.parse::<RingList>().unwrap_err().to_string()
    }

    #[test]
    fn a_list_is_written_back_without_its_spaces() {
        let list: RingList = " users=7710 ,\n shop/users=7711".parse().unwrap();
        assert_eq!(list.to_string(), "users=7710,shop/users=7711");
        assert_eq!(list.entries()[1].namespace.as_deref(), Some("shop"));
    }

    #[test]
    fn a_bad_entry_is_named() {
        for entry in [
            "", "a", "a=", "a=0", "a=+1", "a=65536", "A=1", "a/b/c=1", "a.b/c=1", "/a=1",
        ] {
            let said = problem(&format!("good=80,{entry}"));
            assert!(said.starts_with(&format!("{entry:?} is not")), "{said}");
        }
    }

    #[test]
    fn nothing_is_given_twice_and_the_list_is_bounded() {
        assert_eq!(problem("a=1,a=2"), "the ring a is given twice");
        assert_eq!(problem("a=1,b=1"), "port 1 is given twice");
        let many: Vec<String> = (1..=17).map(|port| format!("r{port}={port}")).collect();
        assert_eq!(problem(&many.join(",")), "give at most 16 rings");
    }
}
