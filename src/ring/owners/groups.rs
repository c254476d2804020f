//! Stores each state once, with the partitions that are in it. For `serde(with)`.

use super::{MAX_OWNED_PARTITIONS, Ownership};
use crate::ring::layout::gaps;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::collections::BTreeMap;

#[derive(Serialize, Deserialize)]
struct Group {
    #[serde(flatten)]
    ownership: Ownership,
    #[serde(with = "gaps")]
    partitions: Vec<u32>,
}

pub fn serialize<S: Serializer>(all: &[Ownership], serializer: S) -> Result<S::Ok, S::Error> {
    let mut by_state: BTreeMap<&Ownership, Vec<u32>> = BTreeMap::new();
    for (partition, ownership) in (0..).zip(all) {
        by_state.entry(ownership).or_default().push(partition);
    }
    serializer.collect_seq(by_state.into_iter().map(|(ownership, partitions)| Group {
        ownership: ownership.clone(),
        partitions,
    }))
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Ownership>, D::Error> {
    let groups = Vec::<Group>::deserialize(deserializer)?;
    let count = groups.iter().map(|group| group.partitions.len()).sum();
    if !(1..=MAX_OWNED_PARTITIONS).contains(&count) {
        return Err(de::Error::custom("its count of partitions is out of range"));
    }

    let mut all = vec![None; count];
    for group in groups {
        for partition in group.partitions {
            if let Some(entry) = all.get_mut(partition as usize) {
                *entry = Some(group.ownership.clone());
            }
        }
    }
    let complete: Option<Vec<Ownership>> = all.into_iter().collect();
    complete.ok_or_else(|| de::Error::custom("it does not list each partition once"))
}
