//! Asks the API server what it makes of a pod or a workload, and stores nothing.

use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::{merged, pod};
use crate::support::wait::eventually;
use http::header::{CONTENT_TYPE, WARNING};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tokio::runtime::Handle;
use tokio::task::block_in_place;

/// A new namespace with the rendered chart applied, confined to it, and with no operator pods.
pub async fn namespace_with_chart() -> Namespace {
    namespace_with_flags("").await
}

/// `flags` go to Helm.
pub async fn namespace_with_flags(flags: &str) -> Namespace {
    let namespace = Namespace::new().await;
    namespace.apply_chart(flags);

    let faulty = labelled_pod(json!({"metadata": {"annotations": {"ringway.dev/guard": "x"}}}));
    eventually("the policies inject and warn", async || {
        let Ok(pod) = dry_run(&namespace, &faulty) else {
            return false;
        };
        let workload = dry_run(&namespace, &workload("Deployment", &faulty)).unwrap();
        pod.sidecar().is_object() && !pod.warnings.is_empty() && !workload.warnings.is_empty()
    })
    .await;
    namespace
}

/// An object as the API server would store it.
pub struct Admitted {
    pub pod: Value,
    /// Those of the chart's policies, without the API server's preamble.
    pub warnings: Vec<String>,
}

impl Admitted {
    pub fn sidecar(&self) -> &Value {
        &self.pod["spec"]["initContainers"][0]
    }

    pub fn warning(&self) -> String {
        self.warnings.join("\n")
    }
}

/// A pod that is labelled for injection, and has `patch` merged in.
pub fn labelled_pod(patch: Value) -> Value {
    let mut labelled = pod("app", "a");
    labelled["apiVersion"] = "v1".into();
    labelled["metadata"]["labels"]["ringway.dev/inject"] = "cache".into();
    merged(labelled, patch)
}

/// A workload that makes such pods.
pub fn workload(kind: &str, pod: &Value) -> Value {
    let mut metadata = pod["metadata"].clone();
    metadata.as_object_mut().unwrap().remove("name");
    let mut template = json!({"metadata": metadata, "spec": pod["spec"]});

    let is_batch = kind.ends_with("Job");
    template["spec"]["restartPolicy"] = if is_batch { "Never" } else { "Always" }.into();
    let spec = match kind {
        "Job" => json!({"template": template}),
        "CronJob" => json!({"schedule": "@daily", "jobTemplate": {"spec": {"template": template}}}),
        _ => json!({"selector": {"matchLabels": {"app": "cache"}}, "template": template}),
    };
    let version = if is_batch { "batch/v1" } else { "apps/v1" };
    json!({"apiVersion": version, "kind": kind, "metadata": {"name": "app"}, "spec": spec})
}

pub fn admit(namespace: &Namespace, patch: Value) -> Admitted {
    dry_run(namespace, &labelled_pod(patch)).unwrap()
}

pub fn admit_annotated(namespace: &Namespace, annotations: Value) -> Admitted {
    admit(namespace, json!({"metadata": {"annotations": annotations}}))
}

/// Gives the refusal, if there is one. kubectl would take many times as long.
pub fn dry_run(namespace: &Namespace, object: &Value) -> Result<Admitted, String> {
    let version = object["apiVersion"].as_str().unwrap();
    let root = if version == "v1" { "api" } else { "apis" };
    let kind = object["kind"].as_str().unwrap().to_lowercase();
    let query = "dryRun=All&fieldValidation=Strict";
    let path = format!(
        "/{root}/{version}/namespaces/{}/{kind}s?{query}",
        namespace.name
    );
    let request = http::Request::post(path).header(CONTENT_TYPE, "application/json");
    let request = request.body(object.to_string().into_bytes().into());

    let (head, body) = block_in_place(|| {
        Handle::current().block_on(async {
            let response = namespace.client.send(request.unwrap()).await.unwrap();
            let (head, body) = response.into_parts();
            (head, body.collect().await.unwrap().to_bytes())
        })
    });
    let answer: Value = serde_json::from_slice(&body).unwrap();
    if !head.status.is_success() {
        return Err(answer["message"].to_string());
    }
    let headers = head.headers.get_all(WARNING).iter();
    let warnings = headers.filter_map(|header| policy_warning(header.to_str().unwrap()));
    Ok(Admitted {
        pod: answer,
        warnings: warnings.collect(),
    })
}

fn policy_warning(header: &str) -> Option<String> {
    let text: String = serde_json::from_str(header.strip_prefix("299 - ").unwrap()).unwrap();
    let named = text.strip_prefix("Validation failed for ValidatingAdmissionPolicy ")?;
    Some(named.split_once("': ").unwrap().1.to_owned())
}
