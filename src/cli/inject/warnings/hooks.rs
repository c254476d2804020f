//! `preStop` hooks that do not hold a pod while it hands its partitions over.

use super::text::listed;
use crate::cli::inject::annotations::Annotations;
use crate::cli::inject::pod::{Call, Container, Handler, Spec};
use crate::headers::PRE_STOP_PATH;

pub fn own(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let guarded_port = annotations.guarded_port?;
    let declares_port = |container: &Container| {
        let mut ports = container.ports.iter();
        ports.any(|port| port.container_port == guarded_port)
    };
    // Declaring a port is optional, so if no container does, any of them may be the application.
    let is_declared = spec.containers.iter().any(declares_port);

    let mut names = Vec::new();
    for container in &spec.containers {
        if (declares_port(container) || !is_declared)
            && let Some(hook) = &container.lifecycle.pre_stop
            && !waits_for_sidecar(hook)
        {
            names.push(&container.name);
        }
    }
    let names = listed(names)?;
    Some(format!(
        "the preStop hook of container {names} is kept in place of the injected one. \
         If the Ring has handoff or exclusive, the pod may stop before it has handed its \
         partitions over: remove the hook, or have it call /v1/prestop on the admin port first"
    ))
}

pub fn stray(spec: &Spec, annotations: &Annotations) -> Option<String> {
    let admin_port = annotations.admin_port;
    let mut names = Vec::new();
    for container in &spec.containers {
        if let Some(hook) = &container.lifecycle.pre_stop
            && let Some(call) = call_to_sidecar(hook)
            && call.port != admin_port
        {
            names.push(&container.name);
        }
    }
    let names = listed(names)?;
    Some(format!(
        "the preStop hook of container {names} does not reach the sidecar: \
         give its port as the number {admin_port}"
    ))
}

fn waits_for_sidecar(hook: &Handler) -> bool {
    let mut words = hook.exec.command.iter();
    call_to_sidecar(hook).is_some() || words.any(|word| word.contains(PRE_STOP_PATH))
}

fn call_to_sidecar(hook: &Handler) -> Option<&Call> {
    let call = hook.http_get.as_ref();
    call.filter(|call| call.path == PRE_STOP_PATH)
}
