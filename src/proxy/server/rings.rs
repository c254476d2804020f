//! Which rings a sidecar follows, and where it takes each one's callers.

use crate::api::callers::RingEntry;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::options::Options;
use std::net::SocketAddr;
use std::path::PathBuf;

#[derive(Debug, PartialEq)]
pub struct RingConfig {
    pub source: RingSource,
    /// `None` for a ring that is followed only for the guard.
    pub listen: Option<SocketAddr>,
}

#[derive(Debug, PartialEq)]
pub enum RingSource {
    File(PathBuf),
    Api {
        /// `None` is the sidecar's own.
        namespace: Option<String>,
        name: String,
    },
}

/// The ports that carry requests.
#[derive(Clone, Copy)]
pub enum Port {
    /// `--listen` or one of `--rings`, where callers connect.
    Proxy { ring: usize },
    /// `--guard-listen`, where other sidecars reach this member.
    Guard,
}

impl Port {
    /// The index of the ring that it serves.
    pub fn ring(self) -> usize {
        match self {
            Self::Proxy { ring } => ring,
            Self::Guard => 0,
        }
    }
}

/// The first is the main ring: the guard's, and the one that the admin port shows by default.
pub fn from_options(options: &Options) -> Vec<RingConfig> {
    let source = match &options.ring_file {
        Some(path) => RingSource::File(path.clone()),
        None => RingSource::Api {
            namespace: None,
            // clap requires `--ring` when there is no `--ring-file`.
            name: options.ring.clone().unwrap_or_default(),
        },
    };
    let listed = |entry: &RingEntry| RingConfig {
        source: RingSource::Api {
            namespace: entry.namespace.clone(),
            name: entry.name.clone(),
        },
        listen: Some(SocketAddr::new(options.listen.ip(), entry.port)),
    };
    let entries = options.rings.iter().flat_map(|list| list.entries());
    let (mut namesakes, others): (Vec<&RingEntry>, _) =
        entries.partition(|entry| options.ring.as_ref() == Some(&entry.name));
    namesakes.sort_by_key(|entry| entry.namespace.is_some());

    let mut rings = Vec::new();
    match namesakes.first() {
        None => {
            let listen = Some(options.listen);
            rings.push(RingConfig { source, listen });
        }
        // A pod is a member only in its own namespace.
        Some(entry) if options.guard.is_some() && entry.namespace.is_some() => {
            rings.push(RingConfig {
                source,
                listen: None,
            });
        }
        Some(_) => {}
    }
    rings.extend(namesakes.into_iter().chain(others).map(listed));
    rings
}

impl RingSource {
    /// `[NAMESPACE/]NAME`.
    pub fn full_name(&self) -> Option<String> {
        match self {
            Self::File(_) => None,
            Self::Api {
                namespace: None,
                name,
            } => Some(name.clone()),
            Self::Api {
                namespace: Some(namespace),
                name,
            } => Some(format!("{namespace}/{name}")),
        }
    }

    pub fn no_ring_error(&self) -> ProxyError {
        let hint = match self {
            Self::File(_) => String::new(),
            Self::Api {
                namespace: None,
                name,
            } => {
                format!("; does the Ring {name} exist in this namespace, and is it Ready?")
            }
            Self::Api {
                namespace: Some(namespace),
                name,
            } => format!(
                "; is the Ring {name} in {namespace} Ready, and is this namespace in its \
                 callers.namespaces?"
            ),
        };
        ProxyError::new(Cause::NoRing, format!("this sidecar has no ring yet{hint}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::Parser;

    /// Each ring as `NAME=PORT`, with 0 for no port.
    fn rings(flags: &str) -> String {
        let line = format!("proxy --ring cache {flags}");
        let written = |ring: &RingConfig| {
            let port = ring.listen.map_or(0, |address| address.port());
            format!("{}={port}", ring.source.full_name().unwrap())
        };
        let rings = from_options(&Options::parse_from(line.split_whitespace()));
        rings.iter().map(written).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn listed_rings_come_after_the_main_one() {
        assert_eq!(rings(""), "cache=7700");
        assert_eq!(rings("--rings a=1,shop/b=2"), "cache=7700 a=1 shop/b=2");
    }

    #[test]
    fn an_entry_with_the_main_rings_name_takes_its_place() {
        assert_eq!(rings("--rings a=1,shop/cache=2"), "shop/cache=2 a=1");
        assert_eq!(
            rings("--rings shop/cache=2,cache=3"),
            "cache=3 shop/cache=2"
        );
    }

    #[test]
    fn a_guard_keeps_the_ring_of_its_own_namespace() {
        let guard = "--guard 127.0.0.1:80 --rings";
        assert_eq!(
            rings(&format!("{guard} shop/cache=2")),
            "cache=0 shop/cache=2"
        );
        assert_eq!(rings(&format!("{guard} cache=2")), "cache=2");
    }
}
