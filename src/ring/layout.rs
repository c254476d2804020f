//! Who owns what: the slow, paced half of a ring.

use super::{MemberId, Millis, Table, handoff::Handoffs, hash};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

pub const ZONE_LABEL: &str = "topology.kubernetes.io/zone";
pub const HOSTNAME_LABEL: &str = "kubernetes.io/hostname";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Layout {
    /// The Ring's name.
    pub name: String,
    /// Names one life of the ring. Versions compare only under one id.
    pub id: String,
    pub version: u64,
    pub replicas: usize,
    /// The labels that `Member::domain` gives values for.
    pub topology: Vec<String>,
    /// Sorted by name.
    pub members: Vec<Member>,
    /// The replicas that each member is heading for.
    pub due: Vec<f64>,
    /// The steps that may still count against the limits, oldest first.
    pub history: Vec<Step>,
    /// When the last step that was dropped from `history` stopped counting. A clock may step back to before it.
    pub forgotten_until: Millis,
    /// The partitions that `maxOverload` holds to less spread. Choosing them anew at each step would cause detours.
    #[serde(with = "gaps")]
    pub eased: Vec<u32>,
    /// Present when the Ring has `handoff`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub handoffs: Option<Handoffs>,
    #[serde(skip)]
    pub table: Table,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub weight: f64,
    /// One value a tier, widest first; empty where it is unknown.
    pub domain: Vec<String>,
    /// Kept because a pod that has vanished can no longer say whether its name will return.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<Owner>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owner {
    pub kind: String,
    pub name: String,
}

/// What one version spent of the limits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub at: Millis,
    pub moves: Usage,
    pub primaries: Usage,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// Sorted, with one entry for each change.
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
    /// By member name.
    pub arrivals: BTreeMap<String, u32>,
}

impl Layout {
    /// The layout before the first plan: version 0, with no table.
    pub fn empty(name: &str, id: &str) -> Self {
        Self {
            name: name.to_owned(),
            id: id.to_owned(),
            ..Self::default()
        }
    }

    pub fn partition_of(&self, key: &[u8]) -> usize {
        hash::partition_of(hash::key_hash(key), self.table.partitions())
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.members
            .binary_search_by(|member| member.name.as_str().cmp(name))
            .ok()
    }

    pub fn name_of(&self, member: MemberId) -> &str {
        &self.members[usize::from(member)].name
    }

    pub fn member(&self, name: &str) -> Option<&Member> {
        self.position(name).map(|at| &self.members[at])
    }

    /// A member's value for the tier with that label, if it has one.
    pub fn value_of<'a>(&self, member: &'a Member, label: &str) -> Option<&'a str> {
        let tier = self.topology.iter().position(|tier| tier == label)?;
        member
            .domain
            .get(tier)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }
}

pub fn is_weight(weight: f64) -> bool {
    weight.is_sign_positive() && (weight == 0.0 || (0.001..=1e6).contains(&weight))
}

/// The tier that counts as the zone: the standard label, else the widest that is not the node.
pub fn zone_tier(topology: &[String]) -> Option<usize> {
    let standard = topology.iter().position(|tier| tier == ZONE_LABEL);
    standard.or_else(|| topology.iter().position(|tier| tier != HOSTNAME_LABEL))
}

/// Stores a sorted list as the gaps between its entries, which compress well.
pub(super) mod gaps {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(sorted: &[u32], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(sorted.iter().scan(0, |last, &entry| {
            Some(entry - std::mem::replace(last, entry))
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u32>, D::Error> {
        let mut entries = Vec::<u32>::deserialize(deserializer)?;
        let mut last = 0_u32;
        for entry in &mut entries {
            last = last.saturating_add(*entry);
            *entry = last;
        }
        Ok(entries)
    }
}
