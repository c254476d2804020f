//! Splits a total by weight, under bounds. The method is known as water-filling.
//!
//! At a given *level*, a member takes level x weight, and a domain takes what its members take,
//! clamped to its bounds. The level rises until the total is used up. A domain that was clamped
//! then splits its own amount in the same way, at a level of its own.

use crate::plan::model::domains::{Bounds, DomainTree, ROOT};

/// Above any level that the allowed weights can need.
const MAX_LEVEL: f64 = 1e30;

/// Splits `total` by weight. What a cap holds back is shared by the rest.
pub fn split_with_caps(weights: &[f64], caps: &[f64], total: f64) -> Vec<f64> {
    let level_at_cap = |member: usize| caps[member] / weights[member];
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&left, &right| level_at_cap(left).total_cmp(&level_at_cap(right)));

    // Summed from the light end: subtracting a heavy weight from the total would lose light ones.
    let mut weight_from = vec![0.0; order.len() + 1];
    for (position, &member) in order.iter().enumerate().rev() {
        weight_from[position] = weight_from[position + 1] + weights[member];
    }

    let mut shares = caps.to_vec();
    let mut remaining = total;
    for (position, &member) in order.iter().enumerate() {
        let level = remaining / weight_from[position];
        if level * weights[member] < caps[member] {
            for &uncapped in &order[position..] {
                shares[uncapped] = level * weights[uncapped];
            }
            break;
        }
        remaining -= caps[member];
    }
    shares
}

/// Each member's share of one row, with every domain within its bounds.
pub fn split_over_domains(tree: &DomainTree, bounds: &[Bounds], weights: &[f64]) -> Vec<f64> {
    let solver = LevelSolver::new(tree, bounds, weights);
    let mut shares = vec![0.0; weights.len()];
    let mut levels = vec![0.0; tree.domains.len()];

    for (index, domain) in tree.domains.iter().enumerate() {
        let parent_level = levels[domain.parent];
        let share = solver.share_at(index, parent_level);

        if domain.members.len() > 1 {
            let is_clamped = share != solver.children_total_at(index, parent_level);
            levels[index] = if is_clamped {
                solver.level_for(index, share)
            } else {
                parent_level
            };
        } else if domain.members.len() == 1 {
            // The widest domain that holds this member alone decides its share.
            let is_widest = index == ROOT || tree.domains[domain.parent].members.len() > 1;
            if is_widest {
                shares[domain.members.start] = share;
            }
        }
    }
    shares
}

/// Converts between a level and what a domain takes at that level.
struct LevelSolver<'a> {
    tree: &'a DomainTree,
    /// By domain.
    ranges: Vec<ShareRange>,
    weights: &'a [f64],
}

#[derive(Clone, Copy)]
struct ShareRange {
    low: f64,
    high: f64,
}

impl<'a> LevelSolver<'a> {
    fn new(tree: &'a DomainTree, bounds: &[Bounds], weights: &'a [f64]) -> Self {
        let to_range = |bounds: &Bounds| ShareRange {
            low: bounds.low as f64,
            high: bounds.high as f64,
        };
        let mut ranges: Vec<ShareRange> = bounds.iter().map(to_range).collect();

        // A domain with one member takes on the lower bounds inside it, and is not looked into.
        for (index, domain) in tree.domains.iter().enumerate().rev() {
            let parent = domain.parent;
            if tree.domains[parent].members.len() == 1 {
                ranges[parent].low = ranges[parent].low.max(ranges[index].low);
            }
        }
        Self {
            tree,
            ranges,
            weights,
        }
    }

    fn share_at(&self, domain: usize, level: f64) -> f64 {
        let members = &self.tree.domains[domain].members;
        let unclamped = if members.len() == 1 {
            level * self.weights[members.start]
        } else {
            self.children_total_at(domain, level)
        };
        let range = self.ranges[domain];
        unclamped.max(range.low).min(range.high)
    }

    fn children_total_at(&self, domain: usize, level: f64) -> f64 {
        let children = self.tree.domains[domain].children.clone();
        children.map(|child| self.share_at(child, level)).sum()
    }

    /// The lowest level at which a domain's children take `share` between them.
    ///
    /// Positive floats sort as their bits do, so bisecting the bits is exact at any scale.
    fn level_for(&self, domain: usize, share: f64) -> f64 {
        let mut low = 0;
        let mut high = MAX_LEVEL.to_bits();
        while low < high {
            let middle = low + (high - low) / 2;
            if self.children_total_at(domain, f64::from_bits(middle)) < share {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        f64::from_bits(high)
    }
}
