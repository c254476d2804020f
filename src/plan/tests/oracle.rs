//! The right answers, by brute force and by a min-cost flow over every partition and member.
//! Nothing here uses the planner's code.

use super::min_cost_flow::{MinCostFlow, SINK, SOURCE};
use crate::plan::Candidate;
use crate::ring::{Layout, Member};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

pub const TOLERANCE: f64 = 1e-6;

/// The counts that are allowed.
pub type Counts = RangeInclusive<usize>;

/// A domain, by its value in each tier so far. A member's own path ends in its name.
type Path = Vec<String>;

pub fn within_one(share: f64) -> Counts {
    (share + TOLERANCE).floor() as usize..=(share - TOLERANCE).ceil() as usize
}

/// The pairs that share a domain, tier by tier. Less is more even.
fn crowding(row: &[&Member]) -> Vec<usize> {
    let tiers = row.first().map_or(0, |member| member.domain.len());
    let mut pairs = vec![0; tiers];
    for (position, member) in row.iter().enumerate() {
        for earlier in &row[..position] {
            for (tier, pairs) in pairs.iter_mut().enumerate() {
                *pairs += usize::from(member.domain[..=tier] == earlier.domain[..=tier]);
            }
        }
    }
    pairs
}

/// The crowding of a row, with the domains that its members have in `layout`.
pub fn crowding_in(layout: &Layout, row: &[&str]) -> Vec<usize> {
    let members: Vec<&Member> = row
        .iter()
        .map(|name| layout.member(name).unwrap())
        .collect();
    crowding(&members)
}

fn own_path(member: &Member) -> Path {
    let mut path = member.domain.clone();
    path.push(member.name.clone());
    path
}

/// The path of each domain that holds a member, and then its own.
fn paths(member: &Member) -> Vec<Path> {
    let own = own_path(member);
    (1..=own.len()).map(|depth| own[..depth].to_vec()).collect()
}

/// Every way to choose `size` of the members.
fn subsets<'a>(members: &[&'a Member], size: usize) -> Vec<Vec<&'a Member>> {
    let subset = |bits: u32| {
        let indices = (0..members.len()).filter(|index| bits >> index & 1 == 1);
        indices.map(|index| members[index]).collect()
    };
    (0..1_u32 << members.len())
        .filter(|bits| bits.count_ones() as usize == size)
        .map(subset)
        .collect()
}

pub struct Oracle<'a> {
    /// Those that have weight.
    pub members: Vec<&'a Member>,
    pub replicas: usize,
    pub least_crowding: Vec<usize>,
    /// The fewest and most replicas of each domain, and of each member, over the most even rows.
    bounds: BTreeMap<Path, Counts>,
}

impl<'a> Oracle<'a> {
    pub fn new(candidates: &'a [Candidate], replicas: usize) -> Self {
        let members: Vec<&Member> = candidates
            .iter()
            .map(|candidate| &candidate.member)
            .filter(|member| member.weight > 0.0)
            .collect();
        let replicas = replicas.min(members.len());

        let mut rows = subsets(&members, replicas);
        let least_crowding = rows.iter().map(|row| crowding(row)).min().unwrap();
        rows.retain(|row| crowding(row) == least_crowding);

        let all_paths = |members: &Vec<&Member>| -> Vec<Path> {
            members.iter().copied().flat_map(paths).collect()
        };
        let paths_by_row: Vec<Vec<Path>> = rows.iter().map(all_paths).collect();
        let mut bounds = BTreeMap::new();
        for path in all_paths(&members) {
            let count_in = |row: &Vec<Path>| row.iter().filter(|held| **held == path).count();
            let counts = paths_by_row.iter().map(count_in);
            let range = counts.clone().min().unwrap()..=counts.max().unwrap();
            bounds.insert(path, range);
        }
        Self {
            members,
            replicas,
            least_crowding,
            bounds,
        }
    }

    /// Fair means that no load could pass from a member to one that has less for its weight.
    pub fn assert_fair(&self, shares: &[f64], partitions: usize) {
        let total: f64 = shares.iter().sum();
        assert!((total - (partitions * self.replicas) as f64).abs() < TOLERANCE);

        let paths: Vec<Vec<Path>> = self.members.iter().copied().map(paths).collect();
        let members = 0..self.members.len();
        let load = |path: &Path| -> f64 {
            let inside = members
                .clone()
                .filter(|&member| paths[member].contains(path));
            inside.map(|member| shares[member]).sum()
        };
        let is_above_low =
            |path: &Path| load(path) > (self.bounds[path].start() * partitions) as f64 + TOLERANCE;
        let is_below_high =
            |path: &Path| load(path) < (self.bounds[path].end() * partitions) as f64 - TOLERANCE;
        let load_per_weight = |member: usize| shares[member] / self.members[member].weight;

        for (giver, from) in paths.iter().enumerate() {
            for (receiver, to) in paths.iter().enumerate() {
                let can_give = from
                    .iter()
                    .all(|path| to.contains(path) || is_above_low(path));
                let can_take = to
                    .iter()
                    .all(|path| from.contains(path) || is_below_high(path));
                let has_more = load_per_weight(giver) > load_per_weight(receiver) + TOLERANCE;
                assert!(!(can_give && can_take && has_more), "{shares:?}");
            }
        }
    }

    /// The fewest arrivals from `old` to a table within `quotas`, whose first `unspread` rows need
    /// no spread. `None` if there is no such table.
    pub fn fewest_moves(
        &self,
        old: &[Vec<&str>],
        quotas: &[Counts],
        unspread: usize,
    ) -> Option<usize> {
        let mut flow = MinCostFlow::new();
        let member_nodes = add_members(&mut flow, quotas);

        // Each partition's replicas flow down its own copy of the domain tree, to the members.
        for (partition, row) in old.iter().enumerate() {
            let root = flow.add_node();
            flow.connect(SOURCE, root, 0..=self.replicas, 0);

            let mut nodes: BTreeMap<&[String], usize> = BTreeMap::from([(&[][..], root)]);
            for (path, bounds) in &self.bounds {
                let parent = nodes[&path[..path.len() - 1]];
                let node = flow.add_node();
                nodes.insert(path, node);
                let bounds = if partition < unspread {
                    0..=self.replicas
                } else {
                    bounds.clone()
                };
                flow.connect(parent, node, bounds, 0);
            }
            for (member, &member_node) in self.members.iter().zip(&member_nodes) {
                let leaf = nodes[own_path(member).as_slice()];
                let is_move = !row.contains(&member.name.as_str());
                flow.connect(leaf, member_node, 0..=1, is_move.into());
            }
        }
        flow.least_cost(old.len() * self.replicas)
    }

    /// Whether these rows can be ordered so that each member's primaries are within its quota.
    pub fn can_balance_primaries(&self, rows: &[Vec<&str>], quotas: &[Counts]) -> bool {
        let mut flow = MinCostFlow::new();
        let member_nodes = add_members(&mut flow, quotas);
        for row in rows {
            let row_node = flow.add_node();
            flow.connect(SOURCE, row_node, 0..=1, 0);
            for (member, &member_node) in self.members.iter().zip(&member_nodes) {
                if row.contains(&member.name.as_str()) {
                    flow.connect(row_node, member_node, 0..=1, 0);
                }
            }
        }
        flow.least_cost(rows.len()).is_some()
    }
}

/// Adds a node for each member, which drains into the sink within its quota.
fn add_members(flow: &mut MinCostFlow, quotas: &[Counts]) -> Vec<usize> {
    let mut nodes = Vec::new();
    for quota in quotas {
        let node = flow.add_node();
        flow.connect(node, SINK, quota.clone(), 0);
        nodes.push(node);
    }
    nodes
}
