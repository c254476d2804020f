//! Fair shares: by weight, as far as the domains' bounds and one copy a member allow.

use super::domains::{Bounds, ROOT, Tree};
use super::{Spec, seats::Seats};

/// Absorbs rounding error, so that a share of 341.9999999 counts as exactly 342.
pub const EPSILON: f64 = 1e-6;

/// The members that can take replicas, and the most even rows that they allow.
pub struct Demand {
    pub tree: Tree,
    pub bounds: Vec<Bounds>,
    pub weights: Vec<f64>,
    /// The spec's, or fewer if there are too few members.
    pub replicas: usize,
    /// Each member's fair share of the replicas of one partition.
    pub fair: Vec<f64>,
    /// The same, were there no domains.
    pub by_weight: Vec<f64>,
}

/// The whole numbers that are within one of a share.
#[derive(Clone, Copy, Debug)]
pub struct Quota {
    pub floor: u32,
    pub ceiling: u32,
}

impl Quota {
    pub fn around(share: f64) -> Self {
        Self {
            floor: (share + EPSILON).floor() as u32,
            ceiling: (share - EPSILON).ceil() as u32,
        }
    }

    pub fn admits(self, count: u32) -> bool {
        (self.floor..=self.ceiling).contains(&count)
    }
}

impl Demand {
    pub fn new(seats: &Seats, spec: &Spec) -> Self {
        let tree = Tree::new(&seats.members[..seats.active], spec.topology.len());
        let replicas = spec.replicas.min(seats.active);
        let bounds = tree.even_bounds(replicas);
        let weights = seats.weights();
        let fair = down_the_tree(&tree, &bounds, &weights);
        let by_weight = capped(&weights, &vec![1.0; weights.len()], replicas as f64);
        Self {
            tree,
            bounds,
            weights,
            replicas,
            fair,
            by_weight,
        }
    }
}

pub fn scaled(shares: &[f64], factor: usize) -> Vec<f64> {
    shares.iter().map(|share| share * factor as f64).collect()
}

/// Splits `total` by weight. What a cap holds back is shared by the rest.
pub fn capped(weights: &[f64], caps: &[f64], total: f64) -> Vec<f64> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| (caps[a] / weights[a]).total_cmp(&(caps[b] / weights[b])));
    // Summed from the light end, since subtracting a heavy weight from the total would lose the light ones.
    let mut weight_from = vec![0.0; order.len() + 1];
    for (at, &member) in order.iter().enumerate().rev() {
        weight_from[at] = weight_from[at + 1] + weights[member];
    }
    let (mut shares, mut left) = (caps.to_vec(), total);
    for (at, &member) in order.iter().enumerate() {
        let level = left / weight_from[at];
        if level * weights[member] < caps[member] {
            order[at..]
                .iter()
                .for_each(|&member| shares[member] = level * weights[member]);
            break;
        }
        left -= caps[member];
    }
    shares
}

/// Each member's share of one row.
///
/// Think of water: at a level, a member takes level x weight, and a domain what its members take, clamped to its
/// bounds. The level rises until the row is full. A clamped domain then finds a level of its own.
pub fn down_the_tree(tree: &Tree, bounds: &[Bounds], weights: &[f64]) -> Vec<f64> {
    let vessel = Vessel::new(tree, bounds, weights);
    let mut shares = vec![0.0; weights.len()];
    let mut levels = vec![0.0; tree.domains.len()];
    for (at, domain) in tree.domains.iter().enumerate() {
        let outer = levels[domain.parent];
        let due = vessel.clamped(at, outer);
        if domain.members.len() == 1
            && (at == ROOT || tree.domains[domain.parent].members.len() > 1)
        {
            shares[domain.members.start] = due;
        } else if domain.members.len() > 1 {
            levels[at] = if due == vessel.inside(at, outer) {
                outer
            } else {
                vessel.level_for(at, due)
            };
        }
    }
    shares
}

struct Vessel<'a> {
    tree: &'a Tree,
    /// A domain with one member takes on the bounds of all that is inside it, and is not looked into.
    bounds: Vec<(f64, f64)>,
    weights: &'a [f64],
}

impl<'a> Vessel<'a> {
    fn new(tree: &'a Tree, bounds: &[Bounds], weights: &'a [f64]) -> Self {
        let mut bounds: Vec<(f64, f64)> = bounds
            .iter()
            .map(|b| (b.low as f64, b.high as f64))
            .collect();
        for (at, domain) in tree.domains.iter().enumerate().rev() {
            if tree.domains[domain.parent].members.len() == 1 {
                bounds[domain.parent].0 = bounds[domain.parent].0.max(bounds[at].0);
            }
        }
        Self {
            tree,
            bounds,
            weights,
        }
    }

    fn clamped(&self, domain: usize, level: f64) -> f64 {
        let (members, (low, high)) = (&self.tree.domains[domain].members, self.bounds[domain]);
        let free = if members.len() == 1 {
            level * self.weights[members.start]
        } else {
            self.inside(domain, level)
        };
        free.max(low).min(high)
    }

    fn inside(&self, domain: usize, level: f64) -> f64 {
        self.tree.domains[domain]
            .children
            .clone()
            .map(|child| self.clamped(child, level))
            .sum()
    }

    /// Positive floats sort as their bits do, so halving those finds the level exactly, at any scale.
    fn level_for(&self, domain: usize, due: f64) -> f64 {
        let (mut low, mut high) = (0, 1e30_f64.to_bits());
        while low < high {
            let middle = low + (high - low) / 2;
            if self.inside(domain, f64::from_bits(middle)) < due {
                low = middle + 1
            } else {
                high = middle
            }
        }
        f64::from_bits(high)
    }
}
