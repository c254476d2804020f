//! Shifts load between members, in a table where some rows have eased bounds.
//!
//! The network has two copies of the domain tree, one for the strict rows and one for the eased
//! rows, and they share their leaves, the members. Load leaves a domain only while the domain stays
//! above its lower bound, and enters only while it stays below its upper bound. So a flow through
//! the network is a change of shares that both kinds of row can bear.

use super::fair_shares::FairShares;
use super::max_flow::FlowNetwork;
use super::quota::EPSILON;
use super::water_filling::{split_over_domains, split_with_caps};
use crate::plan::model::domains::{Bounds, DomainTree, ROOT};

/// The bounds of an eased row, and the members' shares of such a row.
pub struct EasedRow {
    pub bounds: Vec<Bounds>,
    shares: Vec<f64>,
}

impl EasedRow {
    /// `slack` is how far each tier's bounds are widened.
    pub fn new(fair: &FairShares, slack: &[usize]) -> Self {
        let bounds = fair.tree.eased_bounds(&fair.bounds, slack);
        let shares = split_over_domains(&fair.tree, &bounds, &fair.weights);
        Self { bounds, shares }
    }
}

pub struct LoadNetwork {
    network: FlowNetwork,
    /// By node. The members come first, and the domains hold nothing.
    loads: Vec<f64>,
}

/// The rows that follow one set of bounds.
struct RowGroup<'a> {
    count: usize,
    bounds: &'a [Bounds],
    shares: &'a [f64],
    /// Where this group's copy of the tree starts among the nodes.
    first_node: usize,
}

impl LoadNetwork {
    pub fn new(fair: &FairShares, eased: &EasedRow, partitions: usize, eased_count: usize) -> Self {
        let members = fair.weights.len();
        let domains = fair.tree.domains.len();
        let nodes = members + 2 * domains;
        let strict_rows = RowGroup {
            count: partitions - eased_count,
            bounds: &fair.bounds,
            shares: &fair.with_spread,
            first_node: members,
        };
        let eased_rows = RowGroup {
            count: eased_count,
            bounds: &eased.bounds,
            shares: &eased.shares,
            first_node: members + domains,
        };

        let mut network = Self {
            network: FlowNetwork::new(nodes),
            loads: vec![0.0; nodes],
        };
        network.add_tree(&fair.tree, &strict_rows);
        network.add_tree(&fair.tree, &eased_rows);
        network
    }

    fn add_tree(&mut self, tree: &DomainTree, group: &RowGroup<'_>) {
        let rows = group.count as f64;
        for (index, domain) in tree.domains.iter().enumerate() {
            if index == ROOT {
                continue;
            }
            let share: f64 = group.shares[domain.members.clone()].iter().sum();
            let held = rows * share;
            let can_give = held - rows * group.bounds[index].low as f64;
            let can_take = rows * group.bounds[index].high as f64 - held;

            let mut node = group.first_node + index;
            if tree.is_leaf(index) {
                node = domain.members.start;
                self.loads[node] += held;
            }
            let parent = group.first_node + domain.parent;
            self.network.connect(node, parent, can_give, can_take);
        }
    }

    /// Whether the load can be shifted so that no member is over its cap.
    pub fn fits(mut self, caps: &[f64]) -> bool {
        let members: Vec<usize> = (0..caps.len()).collect();
        self.shift_toward(&members, caps);

        let mut loads = self.loads.iter().zip(caps);
        loads.all(|(load, cap)| *load <= cap + EPSILON)
    }

    /// The shares that are nearest to the weights.
    ///
    /// All members start as one group, which shares its load by weight. A group that cannot be
    /// evened out splits where the flow is blocked, and each part is then shared by itself.
    pub fn fairest_shares(mut self, weights: &[f64], caps: &[f64]) -> Vec<f64> {
        let mut groups: Vec<Vec<usize>> = vec![(0..weights.len()).collect()];
        while let Some(group) = groups.pop() {
            let of_group = |values: &[f64]| -> Vec<f64> {
                group.iter().map(|&member| values[member]).collect()
            };
            let total = of_group(&self.loads).iter().sum();
            let goals = split_with_caps(&of_group(weights), &of_group(caps), total);

            let is_blocked = self.shift_toward(&group, &goals);
            let (heavy, light): (Vec<usize>, Vec<usize>) =
                group.iter().partition(|&&member| is_blocked[member]);
            if !heavy.is_empty() && !light.is_empty() {
                groups.extend([heavy, light]);
            }
        }
        self.loads.truncate(weights.len());
        self.loads
    }

    /// Shifts the load of `members` toward `goals`. Returns, for each node, whether it is left with
    /// too much, or could take load from one that is.
    fn shift_toward(&mut self, members: &[usize], goals: &[f64]) -> Vec<bool> {
        let mut surplus = vec![0.0; self.loads.len()];
        for (&member, goal) in members.iter().zip(goals) {
            surplus[member] = self.loads[member] - goal;
        }

        let is_blocked = self.network.send_surplus(&mut surplus);
        for (&member, goal) in members.iter().zip(goals) {
            self.loads[member] = goal + surplus[member];
        }
        is_blocked
    }
}
