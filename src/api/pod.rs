//! One pod, reduced to what one Ring needs of it.

use super::labels::Labels;
use super::objects::PodObject;
use super::spec::RingSpec;
use super::spec::amount::Port;
use crate::headers::PRE_STOP_PATH;
use crate::ring::hash::pair_hash;
use crate::ring::layout::{Owner, is_valid_weight};
use crate::ring::{Millis, Naming};
use k8s_openapi::api::core::v1::LifecycleHandler;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use std::net::IpAddr;
use xxhash_rust::xxh3::xxh3_64;

/// Each new value has a member copy all of its partitions again.
pub const REFILL_ANNOTATION: &str = "ringway.dev/refill";
/// The port of the application that an injected sidecar guards.
const GUARD_ANNOTATION: &str = "ringway.dev/guard";
/// Names the Ring that a pod's sidecar follows.
pub const INJECT_LABEL: &str = "ringway.dev/inject";
pub const GUARD_PORT_NAME: &str = "ringway-guard";
pub const ADMIN_PORT_NAME: &str = "ringway-admin";

/// A pod, as one Ring's spec reads it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pod {
    pub name: String,
    /// A digest of its UID, which tells it from other pods that have had its name.
    pub instance: String,
    /// To the second.
    pub created_at: Option<Millis>,
    /// Of all its containers together.
    pub restarts: u64,
    /// The Ring's selector matches it.
    pub selected: bool,
    pub ready: bool,
    pub terminating: bool,
    /// Its phase is `Succeeded` or `Failed`.
    pub finished: bool,
    /// Its controller.
    pub owner: Option<Owner>,
    pub naming: Naming,
    pub node: Option<String>,
    pub ip: Option<IpAddr>,
    /// `None` if the Ring names a port that the pod lacks.
    pub port: Option<u16>,
    /// As it was written, so it may not be a weight at all.
    pub weight: Option<String>,
    /// The pod's own label for each tier.
    pub domain: Vec<Option<String>>,
    /// Kept only with `disruption`, to tell which budgets select it.
    pub labels: Labels,
    /// A digest of its UID and its refill annotation, if it has one.
    pub refill: Option<String>,
    /// `None` if it has no guard.
    pub pre_stop_hook: Option<PreStopHook>,
}

/// What keeps a guarded application running while its pod terminates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PreStopHook {
    /// One that waits for the hand-offs.
    Waits,
    Missing,
    /// One of the application's own, which does not.
    Own,
}

impl Pod {
    pub fn new(object: &PodObject, spec: &RingSpec) -> Self {
        let metadata = &object.metadata;
        let status = &object.status;
        let created = metadata.creation_timestamp.as_ref();

        let port = match &spec.port {
            Port::Number(number) => Some(*number),
            Port::Name(name) => object.spec.port_named(name),
        };
        let weight = object
            .label(&spec.weight_label)
            .or_else(|| object.annotation(&spec.weight_label));
        let domain = spec
            .topology
            .iter()
            .map(|tier| non_empty(object.label(tier)));
        let uid = metadata.uid.as_deref().unwrap_or_default();
        let refill = object.annotation(REFILL_ANNOTATION);

        Self {
            name: metadata.name.clone().unwrap_or_default(),
            instance: metadata.uid.as_deref().map(digest).unwrap_or_default(),
            created_at: created.map(|time| time.0.as_millisecond()),
            restarts: status.restarts(),
            selected: spec.selector.matches(object.labels()),
            ready: status.is_ready(),
            terminating: metadata.deletion_timestamp.is_some(),
            finished: status.is_finished(),
            owner: controller_of(object).map(|controller| Owner {
                kind: controller.kind.clone(),
                name: controller.name.clone(),
            }),
            naming: naming_of(object),
            node: non_empty(object.spec.node_name.as_ref()),
            ip: status.pod_ip.as_ref().and_then(|ip| ip.parse().ok()),
            port,
            weight: weight.cloned(),
            domain: domain.collect(),
            labels: match spec.disruption {
                Some(_) => object.labels().clone(),
                None => Labels::new(),
            },
            refill: refill.map(|value| digest(&format!("{uid}/{value}"))),
            pre_stop_hook: pre_stop_hook(object),
        }
    }

    /// Changes when the pod is replaced, or any of its containers restarts.
    pub fn incarnation(&self) -> u64 {
        pair_hash(&self.instance, self.restarts)
    }

    /// Selected, and meant to run.
    pub fn is_wanted(&self) -> bool {
        self.selected && !self.terminating && !self.finished
    }

    pub fn is_up(&self) -> bool {
        self.is_wanted() && self.ready && self.ip.is_some()
    }

    /// It is shutting down, but still passes its readiness probe.
    pub fn is_serving_while_terminating(&self) -> bool {
        self.terminating && self.ready && !self.finished
    }

    /// The name of its controller, of whatever kind.
    pub fn owner_name(&self) -> Option<&str> {
        Some(&self.owner.as_ref()?.name)
    }

    /// The name of the Deployment that made it. A Deployment names its ReplicaSets `NAME-HASH`.
    pub fn deployment(&self) -> Option<&str> {
        let owner = self.owner.as_ref()?;
        if owner.kind != "ReplicaSet" {
            return None;
        }
        let (deployment, _hash) = owner.name.rsplit_once('-')?;
        Some(deployment)
    }
}

/// The worst among the application's containers.
fn pre_stop_hook(object: &PodObject) -> Option<PreStopHook> {
    let guarded_port = object.annotation(GUARD_ANNOTATION);
    if guarded_port.is_none() && object.spec.port_named(GUARD_PORT_NAME).is_none() {
        return None;
    }
    let guarded_port = guarded_port.and_then(|text| text.parse().ok());
    let judge = |hook: Option<&LifecycleHandler>| match hook {
        Some(hook) if calls(hook, PRE_STOP_PATH) => PreStopHook::Waits,
        Some(_) => PreStopHook::Own,
        None => PreStopHook::Missing,
    };
    let hooks = object.spec.pre_stop_hooks(guarded_port);
    hooks.into_iter().map(judge).max()
}

/// Whether a hook is a GET of `path`, or a command that names it. The chart's warning agrees.
fn calls(hook: &LifecycleHandler, path: &str) -> bool {
    let requested = hook.http_get.as_ref().and_then(|get| get.path.as_deref());
    let command = hook.exec.as_ref().and_then(|exec| exec.command.as_ref());
    let mut words = command.into_iter().flatten();
    requested == Some(path) || words.any(|word| word.contains(path))
}

fn naming_of(object: &PodObject) -> Naming {
    let name = object.name_any();
    if let Some(controller) = controller_of(object)
        && let Some((owner_name, _)) = split_ordinal(&name)
        && owner_name == controller.name
    {
        let is_built_in = controller.api_version == "apps/v1";
        return if is_built_in {
            Naming::Other
        } else {
            Naming::Numbered
        };
    }

    // A controller that keeps a pod's volume may give its name to the pod that takes it over.
    let prefix = object.metadata.generate_name.as_deref();
    let is_generated = prefix.is_some_and(|prefix| is_generated_from(prefix, &name));
    if is_generated && !object.spec.has_volume_claim() {
        Naming::Random
    } else {
        Naming::Other
    }
}

/// The API server cuts a long `generateName` short, and adds five of these characters.
fn is_generated_from(prefix: &str, name: &str) -> bool {
    const ALPHABET: &str = "bcdfghjklmnpqrstvwxz2456789";
    const RANDOM_CHARACTERS: usize = 5;

    let start_length = name.len().saturating_sub(RANDOM_CHARACTERS);
    name.split_at_checked(start_length)
        .is_some_and(|(start, end)| {
            prefix.starts_with(start) && end.chars().all(|letter| ALPHABET.contains(letter))
        })
}

/// `cache-2` into `cache` and 2.
pub fn split_ordinal(pod_name: &str) -> Option<(&str, u32)> {
    let (owner_name, ordinal) = pod_name.rsplit_once('-')?;
    Some((owner_name, ordinal.parse().ok()?))
}

fn controller_of(object: &PodObject) -> Option<&OwnerReference> {
    let mut owners = object.owner_references().iter();
    owners.find(|owner| owner.controller == Some(true))
}

fn non_empty(text: Option<&String>) -> Option<String> {
    text.filter(|text| !text.is_empty()).cloned()
}

/// Whether [`Pod::new`] gives the same under both specs.
pub fn reads_pods_alike(spec: &RingSpec, other: &RingSpec) -> bool {
    spec.selector == other.selector
        && spec.port == other.port
        && spec.weight_label == other.weight_label
        && spec.topology == other.topology
        && spec.disruption == other.disruption
}

/// A short name for a UID. Every sidecar is sent one for each member on each change.
pub fn digest(uid: &str) -> String {
    format!("{:012x}", xxh3_64(uid.as_bytes()) >> 16)
}

/// `None` unless the text is a number that a weight may be.
pub fn parse_weight(text: &str) -> Option<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|&weight| is_valid_weight(weight))
}
