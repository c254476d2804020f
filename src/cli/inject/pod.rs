//! The fields of a pod, or of a pod template, that injection looks at.

use super::quantity::Quantity;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::collections::BTreeMap;

pub const SIDECAR: &str = "ringway";

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Pod {
    pub metadata: Metadata,
    pub spec: Spec,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Metadata {
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Spec {
    pub init_containers: Vec<Container>,
    pub containers: Vec<Container>,
    pub volumes: Vec<Named>,
    pub resources: Option<Resources>,
    pub security_context: SecurityContext,
    pub host_network: bool,
    os: Named,
    node_selector: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Named {
    pub name: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SecurityContext {
    pub run_as_user: Option<i64>,
    pub sysctls: Vec<Named>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Container {
    pub name: String,
    pub command: Vec<String>,
    pub args: Vec<String>,
    pub ports: Vec<Port>,
    pub resources: Resources,
    pub restart_policy: String,
    pub volume_mounts: Vec<Named>,
    pub lifecycle: Lifecycle,
    startup_probe: Option<Handler>,
    readiness_probe: Option<Handler>,
    liveness_probe: Option<Handler>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Port {
    pub name: String,
    pub container_port: u16,
    pub protocol: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Resources {
    pub requests: BTreeMap<String, Quantity>,
    pub limits: BTreeMap<String, Quantity>,
}

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub enum Resource {
    Cpu,
    Memory,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Lifecycle {
    post_start: Option<Handler>,
    pub pre_stop: Option<Handler>,
}

/// A probe or a hook.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Handler {
    pub exec: Exec,
    pub http_get: Option<Call>,
    tcp_socket: Option<Call>,
    grpc: Option<Call>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Exec {
    pub command: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Call {
    pub host: String,
    /// A number or a name.
    pub port: Value,
    pub path: String,
}

impl Spec {
    pub fn all_containers(&self) -> impl Iterator<Item = &Container> {
        self.init_containers.iter().chain(&self.containers)
    }

    pub fn has_container(&self, name: &str) -> bool {
        self.all_containers()
            .any(|container| container.name == name)
    }

    pub fn is_for_windows(&self) -> bool {
        let selected = self.node_selector.get("kubernetes.io/os");
        self.os.name == "windows" || selected.is_some_and(|os| os == "windows")
    }
}

impl Container {
    /// What the kubelet calls over the network, for this container's probes and hooks.
    pub fn kubelet_calls(&self) -> impl Iterator<Item = &Call> {
        let handlers = [
            &self.startup_probe,
            &self.readiness_probe,
            &self.liveness_probe,
            &self.lifecycle.post_start,
            &self.lifecycle.pre_stop,
        ];
        let handlers = handlers.into_iter().flatten();
        handlers
            .flat_map(|handler| [&handler.http_get, &handler.tcp_socket, &handler.grpc])
            .flatten()
    }
}

impl Resource {
    pub const ALL: [Self; 2] = [Self::Cpu, Self::Memory];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Memory => "memory",
        }
    }
}

/// Takes a null field as a missing one, as Kubernetes and Helm do. An error names its field.
pub fn parse_fields<T: DeserializeOwned>(mut value: Value) -> Result<T, String> {
    remove_nulls(&mut value);
    serde_path_to_error::deserialize(value).map_err(|error| {
        let problem = error.to_string();
        problem.replace("expected a string", "expected a string: put it in quotes")
    })
}

fn remove_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(remove_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(remove_nulls),
        _ => {}
    }
}
