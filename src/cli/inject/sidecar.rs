//! Adds the sidecar, its token and its hooks to a pod, as the chart's `injection.yaml` does.

use super::annotations::Annotations;
use super::manifest::Node;
use super::pod::{SIDECAR, Spec};
use super::resources;
use super::values::Settings;
use crate::api::pod::{ADMIN_PORT_NAME, GUARD_PORT_NAME};
use crate::headers::PRE_STOP_PATH;
use crate::service::logging::LogFormat;
use serde_json::{Value, json};
use std::collections::BTreeMap;

pub const TOKEN_VOLUME: &str = "ringway-token";
/// The user of the image.
const USER: u32 = 65532;

/// `node` is the pod's `spec`, and `spec` is what was read from it.
pub fn add(node: &mut Node, spec: &Spec, annotations: &Annotations, settings: &Settings) {
    if annotations.guarded_port.is_some() {
        let hook = json!({"httpGet": {"path": PRE_STOP_PATH, "port": annotations.admin_port}});
        for container in node.field("containers").items() {
            let pre_stop = container.field("lifecycle").field("preStop");
            if pre_stop.is_null() {
                *pre_stop = hook.clone().into();
            }
        }
    }

    // The sidecar comes first, so that other init containers can call the ring.
    let sidecar = container(spec, annotations, settings).into();
    node.field("initContainers").items().insert(0, sidecar);
    let volume = token_volume(spec).into();
    node.field("volumes").items().push(volume);
}

fn container(spec: &Spec, annotations: &Annotations, settings: &Settings) -> Value {
    let mut ports = vec![json!({"name": ADMIN_PORT_NAME, "containerPort": annotations.admin_port})];
    if annotations.guarded_port.is_some() {
        ports.push(json!({"name": GUARD_PORT_NAME, "containerPort": annotations.guard_port}));
    }
    json!({
        "name": SIDECAR,
        "image": settings.image,
        "imagePullPolicy": settings.pull_policy,
        "restartPolicy": "Always",
        "args": args(annotations, settings),
        "env": env(annotations, settings),
        "ports": ports,
        "startupProbe": {
            "httpGet": {"path": "/readyz", "port": annotations.admin_port},
            "periodSeconds": 1,
            "failureThreshold": 60,
        },
        "resources": resources::choose(spec, annotations, settings),
        "securityContext": security_context(spec),
        "volumeMounts": [{
            "name": token_volume_name(spec),
            "mountPath": "/var/run/secrets/kubernetes.io/serviceaccount",
            "readOnly": true,
        }],
    })
}

fn args(annotations: &Annotations, settings: &Settings) -> Vec<String> {
    let log_format = match settings.log_format {
        LogFormat::Text => "text",
        LogFormat::Json => "json",
    };
    let mut args = vec![
        "proxy".to_owned(),
        format!("--ring={}", annotations.ring),
        format!("--listen=127.0.0.1:{}", annotations.proxy_port),
        format!("--admin-listen=[::]:{}", annotations.admin_port),
        format!("--log-format={log_format}"),
    ];
    if let Some(port) = annotations.guarded_port {
        args.push(format!("--guard=127.0.0.1:{port}"));
        args.push(format!("--guard-listen=[::]:{}", annotations.guard_port));
    }
    if let Some(rings) = &annotations.rings {
        args.push(format!("--rings={rings}"));
    }
    args.extend_from_slice(&settings.args);
    args
}

fn env(annotations: &Annotations, settings: &Settings) -> Vec<Value> {
    let zone = "metadata.labels['topology.kubernetes.io/zone']";
    let mut fields = BTreeMap::from([
        ("RINGWAY_POD", "metadata.name"),
        ("RINGWAY_POD_UID", "metadata.uid"),
        ("RINGWAY_NODE", "spec.nodeName"),
        ("RINGWAY_ZONE", zone),
    ]);
    if annotations.guarded_port.is_some() {
        fields.insert("RINGWAY_POD_IPS", "status.podIPs");
    }
    fields.retain(|name, _| !settings.env.contains_key(*name));

    let mut env = Vec::new();
    for (name, path) in fields {
        env.push(json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}}));
    }
    for (name, value) in &settings.env {
        env.push(json!({"name": name, "value": value}));
    }
    env
}

/// The sidecar runs as the pod's user, or as the one that OpenShift assigns, or as its image's.
/// Only root will not do.
fn security_context(spec: &Spec) -> Value {
    let mut context = json!({
        "runAsNonRoot": true,
        "allowPrivilegeEscalation": false,
        "readOnlyRootFilesystem": true,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    });
    if spec.security_context.run_as_user == Some(0) {
        context["runAsUser"] = USER.into();
    }
    context
}

fn token_volume_name(spec: &Spec) -> String {
    let mut names = spec.volumes.iter().map(|volume| &volume.name);
    if names.any(|name| name == TOKEN_VOLUME) {
        format!("{TOKEN_VOLUME}-2")
    } else {
        TOKEN_VOLUME.to_owned()
    }
}

fn token_volume(spec: &Spec) -> Value {
    // Without this item, Kubernetes 1.33 warns wrongly of overlapping paths.
    let certificate = json!({"key": "ca.crt", "path": "ca.crt"});
    let namespace = json!({"path": "namespace", "fieldRef": {"fieldPath": "metadata.namespace"}});
    json!({
        "name": token_volume_name(spec),
        "projected": {"sources": [
            {"serviceAccountToken": {"path": "token"}},
            {"configMap": {"name": "kube-root-ca.crt", "items": [certificate]}},
            {"downwardAPI": {"items": [namespace]}},
        ]},
    })
}
