//! Makes the pods that a workload would have, all of them Ready.

use super::scope::{STAND_IN_ADDRESS, Scope};
use crate::api::objects::PodObject;
use crate::api::pod::{GUARD_PORT_NAME, Pod};
use crate::api::spec::amount::Port;
use crate::cli::input::objects::{Kind, Template, Workload};
use crate::ring::layout::{HOSTNAME_LABEL, Owner};
use kube::ResourceExt;

/// The sidecar's, which is only added as a pod is created. The address is a stand-in too.
const STAND_IN_GUARD_PORT: u16 = 1;

pub fn pods(workload: &Workload, template: &Template, scope: &Scope<'_>) -> Vec<Pod> {
    let ordinals = workload.object.spec.ordinals();
    ordinals
        .map(|ordinal| pod(workload, template, ordinal, scope))
        .collect()
}

fn pod(workload: &Workload, template: &Template, ordinal: u32, scope: &Scope<'_>) -> Pod {
    let owner = owner(workload);
    let name = format!("{}-{ordinal}", owner.name);
    let mut object = PodObject {
        metadata: template.pod.metadata.clone(),
        spec: template.pod.spec.pod_spec.clone(),
        ..PodObject::default()
    };
    object.metadata.name = Some(name.clone());
    if workload.kind == Kind::StatefulSet {
        let labels = object.labels_mut();
        labels.insert("statefulset.kubernetes.io/pod-name".into(), name);
        labels.insert("apps.kubernetes.io/pod-index".into(), ordinal.to_string());
    }

    let mut pod = Pod::new(&object, scope.spec);
    pod.ready = true;
    pod.ip = Some(STAND_IN_ADDRESS);
    pod.owner = Some(owner);

    let has_guard = pod.pre_stop_hook.is_some();
    if has_guard && matches!(&scope.spec.port, Port::Name(name) if name == GUARD_PORT_NAME) {
        pod.port.get_or_insert(STAND_IN_GUARD_PORT);
    }
    for (index, tier) in scope.spec.topology.iter().enumerate() {
        if pod.domain[index].is_none() {
            pod.domain[index] = assumed_domain(&pod, tier, template, scope);
        }
    }
    pod
}

/// A Deployment's pods are those of a ReplicaSet, whose name ends in a hash.
fn owner(workload: &Workload) -> Owner {
    let name = workload.object.name_any();
    match workload.kind {
        Kind::Deployment => Owner {
            kind: "ReplicaSet".to_owned(),
            name: format!("{name}-pod"),
        },
        _ => Owner {
            kind: "StatefulSet".to_owned(),
            name,
        },
    }
}

/// Where the template puts the pod, or else where it was. A new pod gets a node to itself.
fn assumed_domain(pod: &Pod, tier: &str, template: &Template, scope: &Scope<'_>) -> Option<String> {
    if let Some(value) = template.node_label(tier) {
        return Some(value.to_owned());
    }
    let member = scope.layout.member(&pod.name);
    let last = member.and_then(|member| scope.layout.tier_value(member, tier));
    let last = last.map(str::to_owned);
    if tier != HOSTNAME_LABEL {
        return last;
    }
    let own_node = || format!("node-of-{}", pod.name);
    Some(pod.node.clone().or(last).unwrap_or_else(own_node))
}
