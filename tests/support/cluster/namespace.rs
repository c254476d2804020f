//! A test's namespace, and the objects in it as JSON.
//!
//! `programs`, `ring` and `history` add methods for running commands and for watching the Ring.

use super::control_plane::ControlPlane;
use crate::support::wait::eventually;
use kube::api::{
    ApiResource, DeleteParams, DynamicObject, GroupVersionKind, ListParams, Patch, PatchParams,
};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Api, Client, Config};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::sync::Arc;
use tempfile::TempDir;

const CLUSTER_SCOPED_KINDS: [&str; 7] = [
    "Namespace",
    "Node",
    "ClusterRole",
    "ClusterRoleBinding",
    "FlowSchema",
    "ValidatingWebhookConfiguration",
    "PriorityLevelConfiguration",
];

#[derive(Clone)]
pub struct Namespace {
    pub name: String,
    /// Always the administrator's, and never through a relay.
    pub client: Client,
    /// What the programs that the test runs are given.
    pub kubeconfig: PathBuf,
    /// Holds edited kubeconfigs.
    pub(super) folder: Arc<TempDir>,
}

impl Namespace {
    /// A new namespace in the shared control plane.
    pub async fn new() -> Self {
        let name = format!("test-{:08x}", fastrand::u32(..));
        Self::named(ControlPlane::shared(), &name).await
    }

    /// The namespace of this name, which is created if need be.
    pub async fn named(control_plane: &ControlPlane, name: &str) -> Self {
        let file = Kubeconfig::read_from(&control_plane.kubeconfig).unwrap();
        let options = KubeConfigOptions::default();
        let mut config = Config::from_custom_kubeconfig(file, &options)
            .await
            .unwrap();
        config.default_namespace = name.to_owned();
        // A refused eviction is a 429, which kube would otherwise send again for minutes.
        config.default_retry = false;
        let namespace = Self {
            name: name.to_owned(),
            client: Client::try_from(config).unwrap(),
            kubeconfig: control_plane.kubeconfig.clone(),
            folder: Arc::new(tempfile::tempdir().unwrap()),
        };

        namespace
            .apply(json!({"kind": "Namespace", "metadata": {"name": name}}))
            .await;
        eventually("pods can be made", async || {
            namespace.get("ServiceAccount", "default").await.is_object()
        })
        .await;
        namespace
    }

    pub fn api(&self, kind: &str) -> Api<DynamicObject> {
        if CLUSTER_SCOPED_KINDS.contains(&kind) {
            Api::all_with(self.client.clone(), &resource(kind))
        } else {
            Api::default_namespaced_with(self.client.clone(), &resource(kind))
        }
    }

    /// Applies an object, and returns it as stored, or the API server's refusal.
    pub async fn try_apply(&self, mut object: Value) -> Result<Value, String> {
        let kind = object["kind"].as_str().unwrap().to_owned();
        let name = object["metadata"]["name"].as_str().unwrap().to_owned();
        object["apiVersion"] = resource(&kind).api_version.into();

        let params = PatchParams::apply("test").force();
        match self
            .api(&kind)
            .patch(&name, &params, &Patch::Apply(object))
            .await
        {
            Ok(stored) => Ok(json!(stored)),
            Err(error) => Err(error.to_string()),
        }
    }

    pub async fn apply(&self, object: Value) -> Value {
        self.try_apply(object).await.unwrap()
    }

    pub async fn patch(&self, kind: &str, name: &str, patch: Value) {
        let params = PatchParams::default();
        self.api(kind)
            .patch(name, &params, &Patch::Merge(patch))
            .await
            .unwrap();
    }

    pub async fn patch_pod_status(&self, pod: &str, patch: Value) -> kube::Result<()> {
        let params = PatchParams::default();
        self.api("Pod")
            .patch_status(pod, &params, &Patch::Merge(patch))
            .await?;
        Ok(())
    }

    pub async fn scale(&self, stateful_set: &str, replicas: usize) {
        let patch = json!({"spec": {"replicas": replicas}});
        self.patch("StatefulSet", stateful_set, patch).await;
    }

    /// Null if there is none.
    pub async fn get(&self, kind: &str, name: &str) -> Value {
        json!(self.api(kind).get_opt(name).await.unwrap())
    }

    pub async fn list(&self, kind: &str) -> Vec<Value> {
        let objects = self.api(kind).list(&ListParams::default()).await.unwrap();
        objects.iter().map(|object| json!(object)).collect()
    }

    pub async fn delete(&self, kind: &str, name: &str) {
        self.api(kind)
            .delete(name, &DeleteParams::default())
            .await
            .unwrap();
    }

    /// Waits for an event with this reason, whose message contains `text`.
    pub async fn wait_for_event(&self, reason: &str, text: &str) {
        let matches = |event: &Value| {
            event["reason"] == reason && event["message"].as_str().unwrap().contains(text)
        };
        eventually(&format!("a {reason} event says {text:?}"), async || {
            self.list("Event").await.iter().any(matches)
        })
        .await;
    }
}

fn resource(kind: &str) -> ApiResource {
    let group = match kind {
        "Ring" => "ringway.dev",
        "StatefulSet" | "Deployment" => "apps",
        "Role" | "RoleBinding" | "ClusterRole" | "ClusterRoleBinding" => {
            "rbac.authorization.k8s.io"
        }
        "Lease" => "coordination.k8s.io",
        "PodDisruptionBudget" => "policy",
        "ValidatingWebhookConfiguration" => "admissionregistration.k8s.io",
        "Job" => "batch",
        "FlowSchema" | "PriorityLevelConfiguration" => "flowcontrol.apiserver.k8s.io",
        _ => "",
    };
    let version = if kind == "Ring" { "v1alpha1" } else { "v1" };
    ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind))
}
