//! Each member's fair share: by weight, as far as the domains' bounds and one copy a member allow.

use super::water_filling::{split_over_domains, split_with_caps};
use crate::plan::model::domains::{Bounds, DomainTree};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::Spec;

/// The active members' shares of one partition, and the most even rows that their domains allow.
pub struct FairShares {
    pub tree: DomainTree,
    /// By domain.
    pub bounds: Vec<Bounds>,
    pub weights: Vec<f64>,
    /// The spec's, or fewer if there are too few members.
    pub replicas: usize,
    /// Each member's share of one partition's replicas, within `bounds`.
    pub with_spread: Vec<f64>,
    /// The same, were there no domains.
    pub by_weight: Vec<f64>,
}

impl FairShares {
    pub fn new(members: &MemberIndex, spec: &Spec) -> Self {
        let active = members.active();
        let replicas = spec.replicas.min(active.len());
        let tree = DomainTree::new(active, spec.topology.len());
        let bounds = tree.even_bounds(replicas);

        let weights: Vec<f64> = active.iter().map(|member| member.weight).collect();
        let one_copy_each = vec![1.0; active.len()];
        Self {
            with_spread: split_over_domains(&tree, &bounds, &weights),
            by_weight: split_with_caps(&weights, &one_copy_each, replicas as f64),
            tree,
            bounds,
            weights,
            replicas,
        }
    }
}

/// Multiplies each share, as from one partition to a whole table.
pub fn scaled(shares: &[f64], factor: usize) -> Vec<f64> {
    shares.iter().map(|share| share * factor as f64).collect()
}
