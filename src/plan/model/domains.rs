//! The tree of failure domains, and how many of one partition's replicas each domain may hold.
//!
//! A row is as evenly spread as can be when the fewest pairs of its replicas share a domain, widest
//! tier first. The k-th replica in a domain adds k - 1 pairs there, plus what its cheapest place
//! further down adds. So the best rows take the cheapest places: all that cost less than the last
//! one taken, and any that cost the same. That gives each domain a lower and an upper bound, and a
//! row is one of the best exactly when it is within all of them.

use crate::ring::Member;
use std::ops::Range;

/// The index of the domain that holds every member.
pub const ROOT: usize = 0;

/// A replica adds at most 15 pairs in a tier, so a cost needs four bits for each.
const COST_BITS_PER_TIER: usize = 4;

pub struct DomainTree {
    /// Parents come before their children. Each member is a leaf.
    pub domains: Vec<Domain>,
    pub tiers: usize,
}

pub struct Domain {
    /// 0 for the root, 1 for the widest tier, `tiers + 1` for a member.
    pub depth: usize,
    /// The root is its own parent.
    pub parent: usize,
    pub members: Range<usize>,
    pub children: Range<usize>,
}

/// The fewest and the most of one partition's replicas in a domain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: usize,
    pub high: usize,
}

/// What replicas cost in one domain. Both lists are sorted.
#[derive(Clone, Default)]
struct PlacementCosts {
    /// The cost of each place that the domain's children offer.
    in_children: Vec<u64>,
    /// The cost of the domain's first replica, its second, and so on, with its own pairs added.
    marginal: Vec<u64>,
}

impl DomainTree {
    /// `members` must be sorted by domain.
    pub fn new(members: &[Member], tiers: usize) -> Self {
        let root = Domain {
            depth: 0,
            parent: ROOT,
            members: 0..members.len(),
            children: 0..0,
        };
        let mut tree = Self {
            domains: vec![root],
            tiers,
        };

        let mut parent = ROOT;
        while parent < tree.domains.len() && !tree.is_leaf(parent) {
            tree.add_children(parent, members);
            parent += 1;
        }
        tree
    }

    fn add_children(&mut self, parent: usize, members: &[Member]) {
        let tier = self.domains[parent].depth;
        let inside = self.domains[parent].members.clone();
        let first_child = self.domains.len();

        // Below the last tier, each member is a child of its own.
        let has_subdomains = tier < self.tiers;
        let share_a_child = |left: &Member, right: &Member| {
            has_subdomains && left.domain[tier] == right.domain[tier]
        };
        let mut start = inside.start;
        for group in members[inside].chunk_by(share_a_child) {
            self.domains.push(Domain {
                depth: tier + 1,
                parent,
                members: start..start + group.len(),
                children: 0..0,
            });
            start += group.len();
        }
        self.domains[parent].children = first_child..self.domains.len();
    }

    pub fn is_leaf(&self, domain: usize) -> bool {
        self.domains[domain].depth > self.tiers
    }

    /// For each domain, the bounds that the most evenly spread rows satisfy, and no others do.
    pub fn even_bounds(&self, replicas: usize) -> Vec<Bounds> {
        let costs = self.placement_costs(replicas);
        let whole_row = Bounds {
            low: replicas,
            high: replicas,
        };
        let mut bounds = vec![whole_row; self.domains.len()];

        for (index, domain) in self.domains.iter().enumerate() {
            if domain.children.is_empty() {
                continue;
            }
            let last_taken = costs[index].in_children[bounds[index].high - 1];
            for child in domain.children.clone() {
                let marginal = &costs[child].marginal;
                bounds[child] = Bounds {
                    low: marginal.partition_point(|&cost| cost < last_taken),
                    high: marginal.partition_point(|&cost| cost <= last_taken),
                };
            }
        }
        bounds
    }

    /// Merges the costs from the leaves up.
    fn placement_costs(&self, replicas: usize) -> Vec<PlacementCosts> {
        let mut costs = vec![PlacementCosts::default(); self.domains.len()];
        for (index, domain) in self.domains.iter().enumerate().rev() {
            if self.is_leaf(index) {
                costs[index].marginal = vec![0];
                continue;
            }

            let mut in_children = Vec::new();
            for child in domain.children.clone() {
                in_children.extend_from_slice(&costs[child].marginal);
            }
            in_children.sort_unstable();

            let pair_cost = 1 << (COST_BITS_PER_TIER * (self.tiers - domain.depth));
            let cheapest = in_children.iter().take(replicas);
            let marginal = cheapest
                .zip(0..)
                .map(|(cost, pairs)| cost + pairs * pair_cost)
                .collect();
            costs[index] = PlacementCosts {
                in_children,
                marginal,
            };
        }
        costs
    }

    /// `bounds`, widened in each tier by that tier's `slack`. A member is only held to one copy.
    pub fn eased_bounds(&self, bounds: &[Bounds], slack: &[usize]) -> Vec<Bounds> {
        let replicas = bounds[ROOT].high;
        let ease = |(domain, bounds): (&Domain, &Bounds)| {
            let slack = match domain.depth {
                0 => 0,
                depth => slack.get(depth - 1).copied().unwrap_or(replicas),
            };
            let capacity = replicas.min(domain.members.len());
            Bounds {
                low: bounds.low.saturating_sub(slack),
                high: capacity.min(bounds.high + slack),
            }
        };
        self.domains.iter().zip(bounds).map(ease).collect()
    }
}
