//! A StatefulSet or a Deployment, and which pods are its own.

use super::kind::Kind;
use super::template::Template;
use crate::api::objects::{self, Object, PodObject};
use crate::api::pod::{Pod, split_ordinal};
use crate::api::{Labels, selector::Selector};
use crate::cli::error::Error;
use crate::cli::input::document::{Document, tidy_labels};
use kube::ResourceExt;

pub struct Workload {
    pub kind: Kind,
    pub object: objects::Workload,
    /// `None` if it was read from the cluster.
    pub file_name: Option<String>,
    /// Or what is wrong with it, which matters only if it is to stand for the pods.
    pub template: Result<Template, String>,
}

impl Workload {
    pub fn stateful_set(document: &Document<'_>, file_name: &str) -> Result<Self, Error> {
        let object = document.parse()?;
        Ok(Self::new(Kind::StatefulSet, object, document, file_name))
    }

    pub fn deployment(document: &Document<'_>, file_name: &str) -> Result<Self, String> {
        let object = document.try_parse().map_err(|fault| fault.to_string())?;
        Ok(Self::new(Kind::Deployment, object, document, file_name))
    }

    fn new(kind: Kind, object: objects::Workload, document: &Document<'_>, file: &str) -> Self {
        let parsed: Result<Object<Template>, _> = document.try_parse();
        let template = parsed.map_err(|fault| fault.to_string()).map(|object| {
            let mut template = object.spec;
            tidy_labels(&mut template.pod.metadata.labels);
            template
        });
        Self {
            kind,
            object,
            file_name: Some(file.to_owned()),
            template,
        }
    }

    pub fn from_cluster(object: objects::Workload) -> Self {
        Self {
            kind: Kind::StatefulSet,
            object,
            file_name: None,
            template: Ok(Template::default()),
        }
    }

    /// Such as `StatefulSet cache`.
    pub fn title(&self) -> String {
        format!("{:?} {}", self.kind, self.object.name_any())
    }

    pub fn namespace(&self) -> Option<&str> {
        self.object.metadata.namespace.as_deref()
    }

    pub fn pod_labels(&self) -> Labels {
        let mut labels = Some(self.object.spec.pod_labels());
        tidy_labels(&mut labels);
        labels.unwrap_or_default()
    }

    pub fn is_selected_by(&self, selector: &Selector) -> bool {
        selector.matches(&self.pod_labels())
    }

    /// A cluster gives each object a UID.
    pub fn is_live(&self) -> bool {
        self.object.metadata.uid.is_some()
    }

    /// A pod that names no controller is known by its name, or by its labels.
    pub fn owns(&self, pod: &Pod, object: &PodObject) -> bool {
        let name = self.object.metadata.name.as_deref();
        if self.kind == Kind::StatefulSet {
            return split_ordinal(&pod.name).is_some_and(|(set, _)| Some(set) == name);
        }
        if pod.owner.is_some() {
            return pod.deployment() == name;
        }
        let template = self.template.as_ref().ok();
        let selector = template.and_then(|template| template.selector.as_ref());
        !object.status.is_empty() && selector.is_some_and(|it| it.matches(object.labels()))
    }
}
