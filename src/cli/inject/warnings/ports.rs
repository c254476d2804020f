//! Ports that the sidecar cannot have to itself.

use super::text::listed;
use crate::api::pod::{ADMIN_PORT_NAME, GUARD_PORT_NAME};
use crate::cli::inject::annotations::Annotations;
use crate::cli::inject::pod::{Container, Port, SIDECAR, Spec};
use std::collections::BTreeSet;

const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

pub fn repeated(annotations: &Annotations) -> Option<String> {
    let mut ports = annotations.sidecar_ports();
    ports.extend(annotations.guarded_port);
    let distinct = BTreeSet::from_iter(&ports);
    let warning = "the ringway.dev port annotations, with their defaults 7700, 7701 and 7702, \
                   must all differ";
    (distinct.len() < ports.len()).then(|| warning.to_owned())
}

pub fn taken(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let mut numbers = annotations.sidecar_ports();
    numbers.retain(|&number| {
        declared_ports(spec).any(|port| {
            port.container_port == number && ["", "TCP"].contains(&port.protocol.as_str())
        })
    });
    let numbers = listed(numbers)?;
    Some(format!(
        "both the sidecar and another container use port {numbers}: \
         move the sidecar with ringway.dev/proxy-port, admin-port, guard-port or rings"
    ))
}

pub fn taken_names(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let mut names = vec![ADMIN_PORT_NAME];
    if annotations.guarded_port.is_some() {
        names.push(GUARD_PORT_NAME);
    }
    names.retain(|&name| declared_ports(spec).any(|port| port.name == name));
    let names = listed(names)?;
    Some(format!(
        "both the sidecar and another container have a port named {names}: rename the other one"
    ))
}

pub fn probed(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let mut numbers = annotations.loopback_ports();
    numbers.retain(|&number| {
        let mut calls = other_containers(spec).flat_map(Container::kubelet_calls);
        calls.any(|call| call.port == number && call.host.is_empty())
    });
    let numbers = listed(numbers)?;
    Some(format!(
        "a probe or hook calls port {numbers}, which the sidecar opens on 127.0.0.1, \
         where the kubelet cannot reach it"
    ))
}

pub fn privileged(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let mut sysctls = spec.security_context.sysctls.iter();
    if sysctls.any(|sysctl| sysctl.name.replace('/', ".") == "net.ipv4.ip_unprivileged_port_start")
    {
        return None;
    }
    let mut numbers = annotations.sidecar_ports();
    numbers.retain(|&number| number < FIRST_UNPRIVILEGED_PORT);
    let numbers = listed(numbers)?;
    Some(format!(
        "the sidecar is not root, so it may not be able to open port {numbers}: \
         choose one from {FIRST_UNPRIVILEGED_PORT} up"
    ))
}

pub fn on_the_node(spec: &Spec, annotations: &Annotations) -> Option<String> {
    if !spec.host_network {
        return None;
    }
    let numbers = listed(annotations.sidecar_ports())?;
    Some(format!(
        "with hostNetwork, the sidecar opens ports {numbers} on the node: \
         any process there can call the ring, and no other pod there can use those ports"
    ))
}

fn other_containers(spec: &Spec) -> impl Iterator<Item = &Container> {
    spec.all_containers()
        .filter(|container| container.name != SIDECAR)
}

fn declared_ports(spec: &Spec) -> impl Iterator<Item = &Port> {
    other_containers(spec).flat_map(|container| &container.ports)
}
