//! Stores a sorted list as the gaps between its entries, which compress well. For `serde(with)`.

use serde::{Deserialize, Deserializer, Serializer};

pub fn serialize<S: Serializer>(sorted: &[u32], serializer: S) -> Result<S::Ok, S::Error> {
    let previous_entries = std::iter::once(&0).chain(sorted);
    let gaps = sorted
        .iter()
        .zip(previous_entries)
        .map(|(entry, previous)| entry - previous);
    serializer.collect_seq(gaps)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u32>, D::Error> {
    let mut entries = Vec::<u32>::deserialize(deserializer)?;
    let mut sum = 0_u32;
    for entry in &mut entries {
        sum = sum.saturating_add(*entry);
        *entry = sum;
    }
    Ok(entries)
}
