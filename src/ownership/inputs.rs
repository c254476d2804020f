//! What the rest of the operator tells the assigner: the members, the table and the spec.

use crate::api::RingSpec;
use crate::api::pod::Pod;
use crate::ring::owners::OwnerPod;
use crate::ring::{Endpoint, Endpoints, Layout, MemberId, Millis};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq)]
pub struct Inputs {
    pub layout: Arc<Layout>,
    /// In step with the layout's members. `None` for one whose pod is ending, or has ended.
    pub members: Vec<Option<Member>>,
    pub lease: Millis,
    /// That of the spec. The table may have another count, as after a restore.
    pub partitions: usize,
    pub routing_mode: RoutingMode,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub pod: Arc<OwnerPod>,
    pub is_up: bool,
}

/// What the published endpoints tell sidecars to route by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RoutingMode {
    /// `exclusive` has only just been set, and they go on as before.
    Table,
    Owners,
}

impl Inputs {
    /// `None` without `exclusive`. `pods` is those that the Ring selects.
    pub fn new(
        spec: &RingSpec,
        layout: Arc<Layout>,
        endpoints: &Endpoints,
        pods: &[Pod],
    ) -> Option<Self> {
        let lease = spec.exclusive.as_ref()?.lease.millis();
        let pods: BTreeMap<&str, &Pod> = pods.iter().map(|it| (it.name.as_str(), it)).collect();
        let member = |name: &str| Member::new(endpoints.member(name)?, pods.get(name)?);
        let members = layout.members.iter().map(|it| member(&it.name)).collect();
        Some(Self {
            layout,
            members,
            lease,
            partitions: spec.partitions,
            routing_mode: if endpoints.exclusive {
                RoutingMode::Owners
            } else {
                RoutingMode::Table
            },
        })
    }

    /// The members whose pods are not ending.
    pub fn present(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().flatten()
    }

    /// `None` if the pod is ending, or is not a member.
    pub fn id_of(&self, pod: &OwnerPod) -> Option<MemberId> {
        let index = self.layout.index_of(&pod.name)?;
        let member = self.members[index].as_ref()?;
        (member.pod.instance == pod.instance).then_some(index as MemberId)
    }

    /// The table's row for the first keys of one of the record's partitions.
    pub fn row(&self, partition: usize) -> &[MemberId] {
        let table = &self.layout.table;
        table.row(partition * table.partitions() / self.partitions)
    }
}

impl Member {
    /// The endpoints go on naming a member's last pod, until its next one is up.
    fn new(endpoint: &Endpoint, pod: &Pod) -> Option<Self> {
        if !pod.is_wanted() || pod.instance != endpoint.instance {
            return None;
        }
        let owner_pod = OwnerPod {
            name: pod.name.clone(),
            instance: pod.instance.clone(),
            address: endpoint.address?,
        };
        Some(Self {
            pod: Arc::new(owner_pod),
            is_up: pod.is_up(),
        })
    }
}
