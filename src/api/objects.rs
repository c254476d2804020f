//! The few fields of Kubernetes objects that Ringway reads. The rest is skipped while parsing, and
//! never held.

use super::labels::Labels;
use k8s_openapi::api::core::v1::{Lifecycle, LifecycleHandler};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::core::{ApiResource, DynamicResourceScope, Resource};
use serde::{Deserialize, de::IgnoredAny};
use std::{borrow::Cow, ops::Range};

/// An object of any kind, with as much of its spec and status as the two types ask for.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(bound = "Spec: Deserialize<'de> + Default, Status: Deserialize<'de> + Default")]
pub struct Object<Spec = IgnoredAny, Status = IgnoredAny> {
    pub metadata: ObjectMeta,
    #[serde(default)]
    pub spec: Spec,
    #[serde(default)]
    pub status: Status,
}

impl<Spec, Status> Resource for Object<Spec, Status> {
    type DynamicType = ApiResource;
    type Scope = DynamicResourceScope;

    fn kind(resource: &ApiResource) -> Cow<'_, str> {
        resource.kind.as_str().into()
    }

    fn group(resource: &ApiResource) -> Cow<'_, str> {
        resource.group.as_str().into()
    }

    fn version(resource: &ApiResource) -> Cow<'_, str> {
        resource.version.as_str().into()
    }

    fn plural(resource: &ApiResource) -> Cow<'_, str> {
        resource.plural.as_str().into()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}

/// A pod as it is read. `pod::Pod` is what is kept of it.
pub type PodObject = Object<PodSpec, PodStatus>;

impl PodObject {
    pub fn label(&self, key: &str) -> Option<&String> {
        self.metadata.labels.as_ref()?.get(key)
    }

    pub fn annotation(&self, key: &str) -> Option<&String> {
        self.metadata.annotations.as_ref()?.get(key)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PodSpec {
    pub node_name: Option<String>,
    containers: Vec<Container>,
    init_containers: Option<Vec<Container>>,
    volumes: Option<Vec<Volume>>,
}

impl PodSpec {
    pub fn has_volume_claim(&self) -> bool {
        let mut volumes = self.volumes.iter().flatten();
        volumes.any(|volume| volume.persistent_volume_claim.is_some())
    }

    /// The `preStop` hook of each of the application's containers. Those are the ones that declare
    /// `port`, or all if none does.
    pub fn pre_stop_hooks(&self, port: Option<u16>) -> Vec<Option<&LifecycleHandler>> {
        let declares_port = |container: &&Container| {
            let mut ports = container.ports.iter().flatten();
            ports.any(|declared| Some(declared.container_port) == port)
        };
        let mut application: Vec<_> = self.containers.iter().filter(declares_port).collect();
        if application.is_empty() {
            application.extend(&self.containers);
        }
        let containers = application.into_iter();
        containers
            .map(|container| container.lifecycle.as_ref()?.pre_stop.as_ref())
            .collect()
    }

    /// The number of the container port with that name. Init containers count, because a native
    /// sidecar is one.
    pub fn port_named(&self, name: &str) -> Option<u16> {
        let init_containers = self.init_containers.iter().flatten();
        let containers = self.containers.iter().chain(init_containers);
        let mut ports = containers.flat_map(|container| container.ports.iter().flatten());
        let port = ports.find(|port| port.name.as_deref() == Some(name))?;
        Some(port.container_port)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Volume {
    persistent_volume_claim: Option<IgnoredAny>,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Container {
    ports: Option<Vec<ContainerPort>>,
    lifecycle: Option<Lifecycle>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ContainerPort {
    name: Option<String>,
    container_port: u16,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PodStatus {
    phase: Option<String>,
    #[serde(rename = "podIP")]
    pub pod_ip: Option<String>,
    conditions: Option<Vec<PodCondition>>,
    container_statuses: Option<Vec<ContainerStatus>>,
    init_container_statuses: Option<Vec<ContainerStatus>>,
}

impl PodStatus {
    /// The API server gives every pod a phase, so this is a manifest's.
    pub fn is_empty(&self) -> bool {
        self.phase.is_none() && self.pod_ip.is_none() && self.conditions.is_none()
    }

    /// In a file, the words may have been typed in another case.
    pub fn is_ready(&self) -> bool {
        let is = |text: &str, word| text.trim().eq_ignore_ascii_case(word);
        let mut conditions = self.conditions.iter().flatten();
        conditions.any(|condition| is(&condition.kind, "Ready") && is(&condition.status, "True"))
    }

    pub fn is_running(&self) -> bool {
        self.phase.as_deref() == Some("Running")
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.phase.as_deref(), Some("Succeeded" | "Failed"))
    }

    /// The restarts of all containers together, init containers included.
    pub fn restarts(&self) -> u64 {
        let containers = self.container_statuses.iter().flatten();
        let init_containers = self.init_container_statuses.iter().flatten();
        containers
            .chain(init_containers)
            .map(|container| u64::from(container.restart_count))
            .sum()
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ContainerStatus {
    restart_count: u32,
}

#[derive(Clone, Debug, Deserialize)]
struct PodCondition {
    #[serde(rename = "type")]
    kind: String,
    status: String,
}

/// A StatefulSet or a Deployment.
pub type Workload = Object<WorkloadSpec>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct WorkloadSpec {
    replicas: Option<u32>,
    ordinals: Option<Ordinals>,
    template: Template,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Ordinals {
    start: u32,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Template {
    metadata: ObjectMeta,
}

impl WorkloadSpec {
    /// The pods that it intends. A Deployment's have no ordinals, so only the length counts.
    pub fn ordinals(&self) -> Range<u32> {
        let start = self.ordinals.as_ref().map_or(0, |ordinals| ordinals.start);
        start..start.saturating_add(self.replicas.unwrap_or(1))
    }

    /// The labels that it gives its pods.
    pub fn pod_labels(&self) -> Labels {
        self.template.metadata.labels.clone().unwrap_or_default()
    }
}
