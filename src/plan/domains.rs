//! The tree of failure domains, and how many of one partition's replicas each may hold.

use crate::ring::Member;
use std::ops::Range;

pub const ROOT: usize = 0;

/// Parents come before their children. Each member is a leaf.
pub struct Tree {
    pub domains: Vec<Domain>,
    pub tiers: usize,
}

pub struct Domain {
    /// 0 for the root, 1 for the widest tier, `tiers + 1` for a member.
    pub depth: usize,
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

impl Tree {
    /// `members` must be sorted by domain.
    pub fn new(members: &[Member], tiers: usize) -> Self {
        let mut domains = vec![Domain {
            depth: 0,
            parent: ROOT,
            members: 0..members.len(),
            children: 0..0,
        }];
        let mut parent = 0;
        while parent < domains.len() && domains[parent].depth <= tiers {
            let (tier, first) = (domains[parent].depth, domains.len());
            let mut start = domains[parent].members.start;
            let inside = &members[domains[parent].members.clone()];
            for group in inside.chunk_by(|a, b| tier < tiers && a.domain[tier] == b.domain[tier]) {
                domains.push(Domain {
                    depth: tier + 1,
                    parent,
                    members: start..start + group.len(),
                    children: 0..0,
                });
                start += group.len();
            }
            domains[parent].children = first..domains.len();
            parent += 1;
        }
        Self { domains, tiers }
    }

    pub fn is_leaf(&self, domain: usize) -> bool {
        self.domains[domain].depth > self.tiers
    }

    /// The bounds that exactly the most evenly spread rows satisfy.
    ///
    /// A row is as even as can be when the fewest pairs share a domain, widest tier first. The k-th replica in a
    /// domain adds k - 1 pairs there, plus what its cheapest place further down adds. So the best rows take the
    /// cheapest places: all that cost less than the last one taken, and any that cost the same.
    pub fn even_bounds(&self, replicas: usize) -> Vec<Bounds> {
        let count = self.domains.len();
        let (mut below, mut costs) = (
            vec![Vec::<u64>::new(); count],
            vec![Vec::<u64>::new(); count],
        );
        for (at, domain) in self.domains.iter().enumerate().rev() {
            if self.is_leaf(at) {
                costs[at] = vec![0];
                continue;
            }
            below[at] = domain
                .children
                .clone()
                .flat_map(|child| &costs[child])
                .copied()
                .collect();
            below[at].sort_unstable();
            // Four bits a tier: a replica adds at most 15 pairs.
            let pair = 1 << (4 * (self.tiers - domain.depth));
            costs[at] = below[at]
                .iter()
                .take(replicas)
                .zip(0..)
                .map(|(cost, pairs)| cost + pairs * pair)
                .collect();
        }
        let mut bounds = vec![
            Bounds {
                low: replicas,
                high: replicas
            };
            count
        ];
        for (at, domain) in self
            .domains
            .iter()
            .enumerate()
            .filter(|(_, domain)| !domain.children.is_empty())
        {
            let last = below[at][bounds[at].high - 1];
            for child in domain.children.clone() {
                let low = costs[child].partition_point(|&cost| cost < last);
                bounds[child] = Bounds {
                    low,
                    high: costs[child].partition_point(|&cost| cost <= last),
                };
            }
        }
        bounds
    }

    /// `bounds`, with each tier's eased by its slack. Members themselves are only held to one copy.
    pub fn eased(&self, bounds: &[Bounds], slack: &[usize]) -> Vec<Bounds> {
        let replicas = bounds[ROOT].high;
        let ease = |(domain, bounds): (&Domain, &Bounds)| {
            let slack = domain
                .depth
                .checked_sub(1)
                .map_or(0, |tier| slack.get(tier).copied().unwrap_or(replicas));
            let high = (bounds.high + slack)
                .min(replicas)
                .min(domain.members.len());
            Bounds {
                low: bounds.low.saturating_sub(slack),
                high,
            }
        };
        self.domains.iter().zip(bounds).map(ease).collect()
    }
}
