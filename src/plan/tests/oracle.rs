//! The right answers, by brute force and by a plain min-cost flow over every partition and member.

use crate::ring::Member;
use std::collections::BTreeMap;

/// Makes a unit of flow that a lower bound demands worth more than any real cost.
const MUST: i64 = -1_000_000;

#[derive(Default)]
struct Flow {
    /// Tail, head, room and cost.
    edges: Vec<(usize, usize, usize, i64)>,
    nodes: usize,
    demanded: usize,
}

impl Flow {
    fn node(&mut self) -> usize {
        self.nodes += 1;
        self.nodes - 1
    }

    fn edge(&mut self, tail: usize, head: usize, (low, high): (usize, usize), cost: i64) {
        self.demanded += low;
        for (room, cost) in [(low, cost + MUST), (high - low, cost)]
            .into_iter()
            .filter(|(room, _)| *room > 0)
        {
            self.edges
                .extend([(tail, head, room, cost), (head, tail, 0, -cost)]);
        }
    }

    /// From node 0 to node 1. `None` if the bounds cannot all be met.
    fn cheapest(mut self, units: usize) -> Option<usize> {
        let mut total = -MUST * self.demanded as i64;
        for _ in 0..units {
            let (mut cost, mut via) = (vec![None; self.nodes], vec![0; self.nodes]);
            cost[0] = Some(0);
            let mut improved = true;
            while std::mem::take(&mut improved) {
                for (at, &(tail, head, room, step)) in self.edges.iter().enumerate() {
                    if let Some(through) = cost[tail].map(|so_far| so_far + step)
                        && room > 0
                        && cost[head].is_none_or(|best| through < best)
                    {
                        (cost[head], via[head], improved) = (Some(through), at, true);
                    }
                }
            }
            total += cost[1]?;
            let mut node = 1;
            while node != 0 {
                self.edges[via[node]].2 -= 1;
                self.edges[via[node] ^ 1].2 += 1;
                node = self.edges[via[node]].0;
            }
        }
        (total < -MUST).then_some(total as usize)
    }
}

pub fn within_one(share: f64) -> (usize, usize) {
    (
        (share + 1e-6).floor() as usize,
        (share - 1e-6).ceil() as usize,
    )
}

/// The pairs that share a domain, tier by tier. Less is more even.
pub fn crowding(row: &[&Member]) -> Vec<usize> {
    let pairs = |tier: usize| {
        (0..row.len())
            .flat_map(|a| (0..a).filter(move |&b| row[a].domain[..=tier] == row[b].domain[..=tier]))
            .count()
    };
    (0..row.first().map_or(0, |member| member.domain.len()))
        .map(pairs)
        .collect()
}

type Path = Vec<String>;

fn paths(member: &Member) -> Vec<Path> {
    let whole = [member.domain.as_slice(), std::slice::from_ref(&member.name)].concat();
    (1..=whole.len())
        .map(|depth| whole[..depth].to_vec())
        .collect()
}

pub struct Oracle<'a> {
    pub members: Vec<&'a Member>,
    pub replicas: usize,
    pub least_crowding: Vec<usize>,
    /// The fewest and most replicas of each domain, and of each member, over all the most even rows.
    bounds: BTreeMap<Path, (usize, usize)>,
}

impl<'a> Oracle<'a> {
    pub fn new(members: Vec<&'a Member>, replicas: usize) -> Self {
        let replicas = replicas.min(members.len());
        let subset = |bits: u32| {
            members
                .iter()
                .enumerate()
                .filter(|(at, _)| bits >> at & 1 == 1)
                .map(|(_, m)| *m)
                .collect::<Vec<_>>()
        };
        let mut rows: Vec<_> = (0..1_u32 << members.len())
            .filter(|bits| bits.count_ones() as usize == replicas)
            .map(subset)
            .collect();
        let least_crowding = rows.iter().map(|row| crowding(row)).min().unwrap();
        rows.retain(|row| crowding(row) == least_crowding);
        let rows: Vec<Vec<Path>> = rows
            .iter()
            .map(|row| row.iter().flat_map(|member| paths(member)).collect())
            .collect();
        let range = |path: Path| {
            let counts = || {
                rows.iter()
                    .map(|row| row.iter().filter(|held| **held == path).count())
            };
            let range = (counts().min().unwrap(), counts().max().unwrap());
            (path, range)
        };
        let bounds = members
            .iter()
            .flat_map(|member| paths(member))
            .map(range)
            .collect();
        Self {
            members,
            replicas,
            least_crowding,
            bounds,
        }
    }

    /// Fair means that no load could pass from a member to one that has less for its weight.
    pub fn assert_fair(&self, shares: &[f64], partitions: usize) {
        assert!((shares.iter().sum::<f64>() - (partitions * self.replicas) as f64).abs() < 1e-6);
        let load = |path: &Path| {
            self.members
                .iter()
                .zip(shares)
                .filter(|(m, _)| paths(m).contains(path))
                .map(|(_, s)| s)
                .sum::<f64>()
        };
        for (giver, gives) in self.members.iter().zip(shares) {
            for (taker, takes) in self.members.iter().zip(shares) {
                let (from, to) = (paths(giver), paths(taker));
                let can_give = from.iter().all(|p| {
                    to.contains(p) || load(p) > (self.bounds[p].0 * partitions) as f64 + 1e-6
                });
                let can_take = to.iter().all(|p| {
                    from.contains(p) || load(p) < (self.bounds[p].1 * partitions) as f64 - 1e-6
                });
                assert!(
                    !(can_give && can_take && gives / giver.weight > takes / taker.weight + 1e-6),
                    "{shares:?}"
                );
            }
        }
    }

    /// The fewest arrivals from `old` to a table within `quotas`, whose first `loose` rows need no spread.
    pub fn fewest_moves(
        &self,
        old: &[Vec<&str>],
        quotas: &[(usize, usize)],
        loose: usize,
    ) -> Option<usize> {
        let mut flow = Flow {
            nodes: 2 + self.members.len(),
            ..Flow::default()
        };
        quotas
            .iter()
            .enumerate()
            .for_each(|(at, &quota)| flow.edge(2 + at, 1, quota, 0));
        for (partition, row) in old.iter().enumerate() {
            let mut nodes = BTreeMap::from([(&[] as &[String], flow.node())]);
            flow.edge(0, flow.nodes - 1, (0, self.replicas), 0);
            for (path, &bounds) in &self.bounds {
                let (parent, node) = (nodes[&path[..path.len() - 1]], flow.node());
                nodes.insert(path, node);
                flow.edge(
                    parent,
                    node,
                    if partition < loose {
                        (0, self.replicas)
                    } else {
                        bounds
                    },
                    0,
                );
            }
            for (at, member) in self.members.iter().enumerate() {
                flow.edge(
                    nodes[paths(member).pop().unwrap().as_slice()],
                    2 + at,
                    (0, 1),
                    (!row.contains(&member.name.as_str())).into(),
                );
            }
        }
        flow.cheapest(old.len() * self.replicas)
    }

    /// Whether these rows can be ordered so that each member leads within its quota.
    pub fn can_lead(&self, rows: &[Vec<&str>], quotas: &[(usize, usize)]) -> bool {
        let mut flow = Flow {
            nodes: 2 + self.members.len(),
            ..Flow::default()
        };
        quotas
            .iter()
            .enumerate()
            .for_each(|(at, &quota)| flow.edge(2 + at, 1, quota, 0));
        for row in rows {
            let node = flow.node();
            flow.edge(0, node, (0, 1), 0);
            let holders = self
                .members
                .iter()
                .enumerate()
                .filter(|(_, member)| row.contains(&member.name.as_str()));
            holders.for_each(|(at, _)| flow.edge(node, 2 + at, (0, 1), 0));
        }
        flow.cheapest(rows.len()).is_some()
    }
}
