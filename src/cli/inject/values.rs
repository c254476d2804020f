//! What is the same for every sidecar: the chart's values that shape it, and their defaults.

use super::pod::{Resource, parse_fields};
use super::quantity::Quantity;
use crate::service::logging::LogFormat;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::collections::BTreeMap;

/// A flag that is given twice would stop the sidecar.
const INJECTED_FLAGS: [&str; 8] = [
    "--ring",
    "--rings",
    "--ring-file",
    "--listen",
    "--admin-listen",
    "--guard",
    "--guard-listen",
    "--log-format",
];

/// The chart's other values are passed over.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Values {
    image: Image,
    log_format: Option<LogFormat>,
    injection: Injection,
    /// Helm drops a default that is set to null.
    #[serde(skip)]
    drops_cpu_limit: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Image {
    pull_policy: PullPolicy,
}

#[derive(Clone, Copy, Default, Deserialize, serde::Serialize)]
pub enum PullPolicy {
    Always,
    #[default]
    IfNotPresent,
    Never,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Injection {
    /// It is about the admission policy.
    #[serde(rename = "enabled")]
    _enabled: IgnoredAny,
    resources: Resources,
    args: Vec<String>,
    env: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Resources {
    requests: Amounts,
    limits: Amounts,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Amounts {
    cpu: Option<Quantity>,
    memory: Option<Quantity>,
}

impl Amounts {
    fn of(&self, resource: Resource) -> Option<Quantity> {
        match resource {
            Resource::Cpu => self.cpu.clone(),
            Resource::Memory => self.memory.clone(),
        }
    }
}

impl Values {
    pub fn parse(value: Value) -> Result<Self, String> {
        if value.is_null() {
            return Ok(Self::default());
        }
        let cpu_limit = value.pointer("/injection/resources/limits/cpu");
        let drops_cpu_limit = cpu_limit.is_some_and(Value::is_null);
        let values: Self = parse_fields(value)?;

        for argument in &values.injection.args {
            let flag = argument.split('=').next().unwrap_or_default();
            if INJECTED_FLAGS.contains(&flag) {
                return Err(format!(
                    "injection.args cannot have {flag}: the pod's label and annotations, or \
                     logFormat, decide it"
                ));
            }
        }
        Ok(Self {
            drops_cpu_limit,
            ..values
        })
    }
}

pub struct Settings {
    pub image: String,
    pub pull_policy: PullPolicy,
    pub log_format: LogFormat,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
    resources: Resources,
    drops_cpu_limit: bool,
}

impl Settings {
    pub fn new(image: &str, log_format: LogFormat, values: Values) -> Self {
        Self {
            image: image.to_owned(),
            pull_policy: values.image.pull_policy,
            log_format: values.log_format.unwrap_or(log_format),
            args: values.injection.args,
            env: values.injection.env,
            resources: values.injection.resources,
            drops_cpu_limit: values.drops_cpu_limit,
        }
    }

    pub fn request(&self, resource: Resource) -> Quantity {
        let given = self.resources.requests.of(resource);
        given.unwrap_or_else(|| match resource {
            Resource::Cpu => Quantity::new("50m", 0.05),
            Resource::Memory => Quantity::new("32Mi", f64::from(32 << 20)),
        })
    }

    pub fn limit(&self, resource: Resource) -> Option<Quantity> {
        if resource == Resource::Cpu && self.drops_cpu_limit {
            return None;
        }
        let given = self.resources.limits.of(resource);
        Some(given.unwrap_or_else(|| usual_limit(resource)))
    }
}

pub fn usual_limit(resource: Resource) -> Quantity {
    match resource {
        Resource::Cpu => Quantity::new("500m", 0.5),
        Resource::Memory => Quantity::new("128Mi", f64::from(128 << 20)),
    }
}
