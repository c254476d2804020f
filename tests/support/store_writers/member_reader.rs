//! Reads from chosen members, with the headers that their guards expect of a sidecar.

use crate::support::cluster::namespace::Namespace;
use crate::support::net::client::{Client, Response};
use serde_json::Value;
use std::collections::BTreeMap;

pub struct MemberReader {
    ring: Value,
    clients: BTreeMap<String, Client>,
}

impl MemberReader {
    pub fn new(namespace: &Namespace, ring_name: &str) -> Self {
        let ring = namespace.run_json(&format!("ringway show ring/{ring_name}"));
        let mut clients = BTreeMap::new();
        for member in ring["members"].as_array().unwrap() {
            let name = member["name"].as_str().unwrap();
            let address = member["address"].as_str().unwrap().parse().unwrap();
            clients.insert(name.to_owned(), Client::new(address));
        }
        Self { ring, clients }
    }

    pub async fn read(&mut self, member: &str, lookup: &Value) -> Response {
        let version = self.ring["version"].to_string();
        let partition = lookup["partition"].to_string();
        let headers = [
            ("ringway-ring", self.ring["id"].as_str().unwrap()),
            ("ringway-member", member),
            ("ringway-version", &version),
            ("ringway-partition", &partition),
        ];
        let path = format!("/kv/{}", lookup["key"].as_str().unwrap());
        let client = self.clients.get_mut(member).unwrap();
        client.send("GET", &path, &headers, "").await
    }
}
