//! What a pod asks of its sidecar. An annotation that is not valid gives way to its default.

use super::pod::{Metadata, Resource};
use super::quantity::Quantity;
use crate::api::callers::RingList;
use crate::api::pod::INJECT_LABEL;
use std::collections::BTreeMap;

pub const RINGS: &str = "ringway.dev/rings";

#[derive(Clone)]
pub enum Limit {
    Unlimited,
    Amount(Quantity),
}

pub struct Annotations {
    /// From the label.
    pub ring: String,
    pub rings: Option<RingList>,
    pub proxy_port: u16,
    pub admin_port: u16,
    pub guard_port: u16,
    /// The application's port, if the pod has a guard.
    pub guarded_port: Option<u16>,
    pub requests: BTreeMap<Resource, Quantity>,
    pub limits: BTreeMap<Resource, Limit>,
    /// The names of the ports and quantities that are not valid.
    pub ignored: Vec<String>,
}

impl Annotations {
    pub fn read(metadata: &Metadata) -> Self {
        let mut reader = Reader {
            written: &metadata.annotations,
            ignored: Vec::new(),
        };
        let proxy_port = reader.read("proxy-port", parse_port).unwrap_or(7700);
        let admin_port = reader.read("admin-port", parse_port).unwrap_or(7701);
        let guard_port = reader.read("guard-port", parse_port).unwrap_or(7702);
        let guarded_port = reader.read("guard", parse_port);

        let mut requests = BTreeMap::new();
        let mut limits = BTreeMap::new();
        for resource in Resource::ALL {
            let name = resource.name();
            if let Some(request) = reader.read(&format!("{name}-request"), parse_amount) {
                requests.insert(resource, request);
            }
            let parse = |text: &str| parse_limit(resource, text);
            if let Some(limit) = reader.read(&format!("{name}-limit"), parse) {
                limits.insert(resource, limit);
            }
        }

        let rings = metadata.annotations.get(RINGS);
        let ring = metadata.labels.get(INJECT_LABEL);
        Self {
            ring: ring.cloned().unwrap_or_default(),
            rings: rings.and_then(|text| text.parse().ok()),
            proxy_port,
            admin_port,
            guard_port,
            guarded_port,
            requests,
            limits,
            ignored: reader.ignored,
        }
    }

    /// The ports that the application calls.
    pub fn loopback_ports(&self) -> Vec<u16> {
        let entries = self.rings.as_ref().map_or(&[][..], RingList::entries);
        let mut ports = Vec::new();
        // An entry with the name of the label's ring takes that one's place.
        if entries.iter().all(|entry| entry.name != self.ring) {
            ports.push(self.proxy_port);
        }
        ports.extend(entries.iter().map(|entry| entry.port));
        ports
    }

    /// Every port that the sidecar opens.
    pub fn sidecar_ports(&self) -> Vec<u16> {
        let mut ports = self.loopback_ports();
        ports.push(self.admin_port);
        if self.guarded_port.is_some() {
            ports.push(self.guard_port);
        }
        ports
    }
}

struct Reader<'a> {
    written: &'a BTreeMap<String, String>,
    ignored: Vec<String>,
}

impl Reader<'_> {
    fn read<T>(&mut self, name: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        let key = format!("ringway.dev/{name}");
        let parsed = parse(self.written.get(&key)?);
        if parsed.is_none() {
            self.ignored.push(key);
        }
        parsed
    }
}

fn parse_port(text: &str) -> Option<u16> {
    if text.starts_with(['0', '+']) {
        return None;
    }
    text.parse().ok()
}

fn parse_amount(text: &str) -> Option<Quantity> {
    Quantity::parse(text).filter(|quantity| quantity.amount > 0.0)
}

fn parse_limit(resource: Resource, text: &str) -> Option<Limit> {
    if resource == Resource::Cpu && text == "none" {
        return Some(Limit::Unlimited);
    }
    parse_amount(text).map(Limit::Amount)
}
