//! What a target table must satisfy: a share for each member, and a spread for each partition.

use super::row_builder::RowBuilder;
use super::spread::Spread;

pub struct Requirements {
    /// The replicas that each active member is due, over the whole table.
    pub shares: Vec<f64>,
    /// The most even spread that the domains allow.
    pub strict: Spread,
    /// Present where `maxOverload` holds some partitions to less.
    pub easing: Option<Easing>,
}

pub struct Easing {
    pub spread: Spread,
    /// By partition.
    pub is_eased: Vec<bool>,
}

impl Requirements {
    /// The spread that a partition is held to.
    #[inline]
    pub fn spread_of(&self, partition: usize) -> &Spread {
        match &self.easing {
            Some(easing) if easing.is_eased[partition] => &easing.spread,
            _ => &self.strict,
        }
    }

    /// Sorted.
    pub fn eased_partitions(&self) -> Vec<u32> {
        let Some(easing) = &self.easing else {
            return Vec::new();
        };
        let partitions = 0..easing.is_eased.len() as u32;
        partitions
            .filter(|&partition| easing.is_eased[partition as usize])
            .collect()
    }

    pub fn row_builders(&self) -> RowBuilders<'_> {
        let easing = self.easing.as_ref();
        RowBuilders {
            strict: RowBuilder::new(&self.strict),
            eased: easing.map(|easing| RowBuilder::new(&easing.spread)),
            is_eased: easing.map_or(&[], |easing| &easing.is_eased),
        }
    }
}

/// One builder for each spread, to be used again from row to row.
pub struct RowBuilders<'a> {
    strict: RowBuilder<'a>,
    eased: Option<RowBuilder<'a>>,
    is_eased: &'a [bool],
}

impl<'a> RowBuilders<'a> {
    #[inline]
    pub fn for_partition(&mut self, partition: usize) -> &mut RowBuilder<'a> {
        match &mut self.eased {
            Some(eased) if self.is_eased[partition] => eased,
            _ => &mut self.strict,
        }
    }
}
