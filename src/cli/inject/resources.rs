//! The sidecar's requests and limits, as the chart's `_resources.tpl` chooses them.

use super::annotations::{Annotations, Limit};
use super::pod::{Container, Resource, Spec};
use super::quantity::Quantity;
use super::values::{Settings, usual_limit};
use serde_json::{Value, json};

/// The `resources` field of the sidecar.
pub fn choose(spec: &Spec, annotations: &Annotations, settings: &Settings) -> Value {
    let cpu_limit = annotations.limits.get(&Resource::Cpu);
    let stays_guaranteed = spec.resources.is_none()
        && !matches!(cpu_limit, Some(Limit::Unlimited))
        && spec.all_containers().all(is_guaranteed);
    let chooser = Chooser {
        spec,
        annotations,
        settings,
        stays_guaranteed,
    };

    let mut resources = json!({});
    for resource in Resource::ALL {
        let limit = chooser.limit(resource);
        let request = chooser.request(resource, limit.as_ref());
        resources["requests"][resource.name()] = request.text.into();
        if let Some(limit) = limit {
            resources["limits"][resource.name()] = limit.text.into();
        }
    }
    resources
}

/// A request that is left out equals its limit.
fn is_guaranteed(container: &Container) -> bool {
    Resource::ALL.iter().all(|resource| {
        let request = container.resources.requests.get(resource.name());
        let limit = container.resources.limits.get(resource.name());
        limit.is_some_and(|limit| request.is_none_or(|request| request.amount == limit.amount))
    })
}

struct Chooser<'a> {
    spec: &'a Spec,
    annotations: &'a Annotations,
    settings: &'a Settings,
    /// The sidecar must request its limits, or the pod would lose its class.
    stays_guaranteed: bool,
}

impl Chooser<'_> {
    fn limit(&self, resource: Resource) -> Option<Quantity> {
        match self.annotations.limits.get(&resource) {
            Some(Limit::Unlimited) => return None,
            Some(Limit::Amount(limit)) => return Some(limit.clone()),
            None => {}
        }
        let default = self.default_limit(resource)?;
        match self.annotations.requests.get(&resource) {
            Some(request) if self.must_be_equal(request, &default) => Some(request.clone()),
            _ => Some(default),
        }
    }

    fn request(&self, resource: Resource, limit: Option<&Quantity>) -> Quantity {
        if let Some(request) = self.annotations.requests.get(&resource) {
            return request.clone();
        }
        let default = self.default_request(resource);
        match limit {
            Some(limit) if self.must_be_equal(&default, limit) => limit.clone(),
            _ => default,
        }
    }

    /// A request may not exceed its limit, so a default gives way to what was written.
    fn must_be_equal(&self, request: &Quantity, limit: &Quantity) -> bool {
        self.stays_guaranteed || request.amount > limit.amount
    }

    fn default_limit(&self, resource: Resource) -> Option<Quantity> {
        let for_the_class = self.stays_guaranteed.then(|| usual_limit(resource));
        let limit = self.settings.limit(resource).or(for_the_class)?;

        // No container's limit may exceed the pod's own.
        if let Some(shared) = &self.spec.resources
            && let Some(pod_limit) = shared.limits.get(resource.name())
            && limit.amount > pod_limit.amount
        {
            return Some(pod_limit.clone());
        }
        Some(limit)
    }

    /// Pod-level resources are a budget that may have no room for one more request.
    fn default_request(&self, resource: Resource) -> Quantity {
        let name = resource.name();
        if let Some(shared) = &self.spec.resources
            && (shared.requests.contains_key(name) || shared.limits.contains_key(name))
        {
            return Quantity::new("0", 0.0);
        }
        self.settings.request(resource)
    }
}
