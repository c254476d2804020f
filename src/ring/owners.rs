//! With `exclusive`: which pod may serve each partition. It is what `NAME-owners` holds.

mod groups;

use super::duration::{Duration, Millis};
use super::hash::partition_of;
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;
use std::sync::Arc;

pub const MIN_LEASE: Duration = Duration::from_secs(1);
pub const DEFAULT_LEASE: Duration = Duration::from_secs(15);
/// With no record to say otherwise, a guard may hold a lease this long.
pub const MAX_LEASE: Duration = Duration::from_secs(60);
/// So that the record fits one ConfigMap, even if each partition has an epoch of its own.
pub const MAX_OWNED_PARTITIONS: usize = 32_768;

/// The record of owners. Only the operator writes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Owners {
    /// The UID of its ConfigMap. In any other, it names no owner.
    pub uid: String,
    /// Rises with each write.
    pub revision: u64,
    /// How long a read of this record lets a guard serve.
    pub lease: Millis,
    /// The longest lease that a guard may still hold.
    pub longest_lease: Millis,
    /// The highest epoch that has been given out.
    pub last_epoch: u64,
    pub promise: Promise,
    #[serde(with = "groups")]
    pub partitions: Vec<Ownership>,
}

/// Whether a partition can be relied on to have at most one owner.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Promise {
    /// Some member's guard may still be serving without a lease.
    Starting,
    InForce,
}

/// One partition's state. Each `since` is when it lost its owner, and is only for reporting.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "state")]
pub enum Ownership {
    Owned(Grant),
    /// Its last owner may still be serving it.
    Revoked {
        #[serde(flatten)]
        grant: Grant,
        since: Millis,
    },
    /// Anyone may still be serving it, under an earlier record.
    Unknown {
        since: Millis,
    },
    /// Nobody serves it.
    Free {
        since: Millis,
    },
}

/// One pod's right to a partition.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Grant {
    pub pod: Arc<OwnerPod>,
    pub epoch: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct OwnerPod {
    pub name: String,
    /// A digest of its UID. A pod that was force-deleted may run on beside one of its name.
    pub instance: String,
    /// Its guard, which the operator must still ask once the endpoints no longer list it.
    pub address: SocketAddr,
}

impl Owners {
    /// It goes by the record's own count of partitions, which no restored table can change.
    pub fn partition_of(&self, key_hash: u64) -> usize {
        partition_of(key_hash, self.partitions.len())
    }

    /// `None` while the partition has no owner.
    pub fn grant(&self, partition: usize) -> Option<&Grant> {
        self.partitions.get(partition)?.grant()
    }

    /// Each partition that has an owner.
    pub fn grants(&self) -> impl Iterator<Item = (usize, &Grant)> {
        let numbered = self.partitions.iter().enumerate();
        numbered.filter_map(|(partition, ownership)| Some((partition, ownership.grant()?)))
    }

    /// The partitions that have no owner.
    pub fn unowned(&self) -> impl Iterator<Item = usize> {
        (0..self.partitions.len()).filter(|&partition| self.grant(partition).is_none())
    }

    /// By the wall clock, for the partition that has had no owner for longest.
    pub fn unowned_since(&self) -> Option<Millis> {
        let times = self.partitions.iter().filter_map(Ownership::unowned_since);
        times.min()
    }

    /// Whether a pod owns a partition, or has yet to be heard to let go of one.
    pub fn depends_on(&self, instance: &str) -> bool {
        let mut pods = self.partitions.iter().filter_map(Ownership::pod);
        pods.any(|pod| pod.instance == instance)
    }

    /// Whether a guard may still hold a lease under an earlier record.
    pub fn waits_for_earlier_leases(&self) -> bool {
        let is_unknown = |ownership: &Ownership| matches!(ownership, Ownership::Unknown { .. });
        self.partitions.iter().any(is_unknown)
    }
}

impl Ownership {
    pub fn grant(&self) -> Option<&Grant> {
        match self {
            Self::Owned(grant) => Some(grant),
            _ => None,
        }
    }

    /// Its owner, or the last one if that may still be serving it.
    pub fn pod(&self) -> Option<&Arc<OwnerPod>> {
        match self {
            Self::Owned(grant) | Self::Revoked { grant, .. } => Some(&grant.pod),
            Self::Unknown { .. } | Self::Free { .. } => None,
        }
    }

    /// `None` while it has an owner.
    pub fn unowned_since(&self) -> Option<Millis> {
        match *self {
            Self::Owned(_) => None,
            Self::Revoked { since, .. } | Self::Unknown { since } | Self::Free { since } => {
                Some(since)
            }
        }
    }
}
