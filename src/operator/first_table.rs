//! The first table waits for the workload, or the first pod would take everything and then shed it slowly.

use crate::api::objects::Workload;
use crate::api::{RingSpec, membership::Membership, pod::Pod};
use crate::cluster::{Cluster, Error, call};
use crate::ring::Millis;
use k8s_openapi::api::apps::v1::{Deployment, StatefulSet};
use kube::{Api, ResourceExt, api::ListParams};
use std::collections::BTreeSet;

const PATIENCE: Millis = 120_000;
/// One `kubectl apply` makes its objects one after another.
const SETTLING: Millis = 1_000;
/// Deployments are not watched, as only this wait needs them.
const LOOK_EVERY: Millis = 5_000;

#[derive(Default)]
pub struct FirstTable {
    joined: BTreeSet<String>,
    last_join: Millis,
}

pub struct Wait {
    pub why: String,
    pub until: Option<Millis>,
}

impl FirstTable {
    /// `None` when it is time to build the table.
    pub async fn wait(
        &mut self,
        cluster: &Cluster,
        namespace: &str,
        spec: &RingSpec,
        pods: &[Pod],
        membership: &Membership,
        now: Millis,
    ) -> Result<Option<Wait>, Error> {
        for candidate in &membership.candidates {
            if self.joined.insert(candidate.member.name.clone()) {
                self.last_join = now;
            }
        }
        self.last_join = self.last_join.min(now);
        if !membership
            .candidates
            .iter()
            .any(|candidate| candidate.member.weight > 0.0)
        {
            let why = format!(
                "no pod that matches {} is Ready with a weight above 0",
                spec.selector
            );
            return Ok(Some(Wait { why, until: None }));
        }
        let waiting = |until: Millis| {
            let why = "the first table waits until all intended pods are Ready, or none has joined for 2m";
            Some(Wait {
                why: format!("{} pods are Ready; {why}", membership.candidates.len()),
                until: Some(until),
            })
        };
        if now >= self.last_join + PATIENCE {
            return Ok(None);
        }
        if now < self.last_join + SETTLING {
            return Ok(waiting(self.last_join + SETTLING));
        }

        let mut whole = pods.iter().all(|pod| pod.is_up() || !pod.is_wanted());
        let sets = cluster.partial_api::<StatefulSet, _, _>(Some(namespace));
        whole = whole && all_ready(sets, spec, pods, |pod| Some(&pod.owner.as_ref()?.name)).await?;
        let deployments = cluster.partial_api::<Deployment, _, _>(Some(namespace));
        whole =
            whole && all_ready(deployments, spec, pods, |pod| Some(pod.deployment()?.0)).await?;
        Ok(if whole {
            None
        } else {
            waiting((now + LOOK_EVERY).min(self.last_join + PATIENCE))
        })
    }
}

async fn all_ready(
    api: Api<Workload>,
    spec: &RingSpec,
    pods: &[Pod],
    maker: fn(&Pod) -> Option<&str>,
) -> Result<bool, Error> {
    let workloads = call(api.list(&ListParams::default())).await?.items;
    Ok(workloads
        .iter()
        .filter(|workload| spec.selector.matches(&workload.spec.pod_labels()))
        .all(|workload| {
            let name = workload.name_any();
            pods.iter()
                .filter(|pod| pod.is_up() && maker(pod) == Some(&name))
                .count()
                >= workload.spec.ordinals().len()
        }))
}
