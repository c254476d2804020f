//! Lists StatefulSets and Deployments, to tell whether all the pods that they intend are up.

use crate::api::objects::Workload;
use crate::operator::client::{Error, RingClient, call};
use crate::operator::decide::first_table::WorkloadKind;
use k8s_openapi::api::apps::v1::{Deployment, StatefulSet};
use kube::api::ListParams;

/// All workloads of one kind in the Ring's namespace.
pub async fn list(client: &RingClient, kind: WorkloadKind) -> Result<Vec<Workload>, Error> {
    let cluster = &client.context.cluster;
    let namespace = Some(client.identity.namespace.as_str());
    let api = match kind {
        WorkloadKind::StatefulSet => cluster.partial_api::<StatefulSet, _, _>(namespace),
        WorkloadKind::Deployment => cluster.partial_api::<Deployment, _, _>(namespace),
    };
    let list = call("list workloads", api.list(&ListParams::default())).await?;
    Ok(list.items)
}
