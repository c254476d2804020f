//! A plain min-cost flow with lower bounds. It is slow, and simple enough to trust.

use std::ops::RangeInclusive;

pub const SOURCE: usize = 0;
pub const SINK: usize = 1;

/// Makes a unit of flow that a lower bound requires worth more than any real cost.
const REQUIRED_BONUS: i64 = 1_000_000;

pub struct MinCostFlow {
    /// Edge `index ^ 1` is the reverse of edge `index`.
    edges: Vec<Edge>,
    nodes: usize,
    /// The sum of the lower bounds.
    required: usize,
}

struct Edge {
    from: usize,
    to: usize,
    capacity: usize,
    cost: i64,
}

impl MinCostFlow {
    /// A network with only `SOURCE` and `SINK`.
    pub fn new() -> Self {
        Self {
            edges: Vec::new(),
            nodes: 2,
            required: 0,
        }
    }

    pub fn add_node(&mut self) -> usize {
        self.nodes += 1;
        self.nodes - 1
    }

    /// An edge whose flow must be within `bounds`, at `cost` a unit.
    pub fn connect(&mut self, from: usize, to: usize, bounds: RangeInclusive<usize>, cost: i64) {
        let (low, high) = bounds.into_inner();
        self.required += low;
        self.add_edge(from, to, low, cost - REQUIRED_BONUS);
        self.add_edge(from, to, high - low, cost);
    }

    fn add_edge(&mut self, from: usize, to: usize, capacity: usize, cost: i64) {
        if capacity == 0 {
            return;
        }
        self.edges.push(Edge {
            from,
            to,
            capacity,
            cost,
        });
        self.edges.push(Edge {
            from: to,
            to: from,
            capacity: 0,
            cost: -cost,
        });
    }

    /// The least cost of sending `units`. `None` if the bounds cannot all be met.
    pub fn least_cost(mut self, units: usize) -> Option<usize> {
        let mut total = REQUIRED_BONUS * self.required as i64;
        for _ in 0..units {
            total += self.send_one()?;
        }
        (total < REQUIRED_BONUS).then_some(total as usize)
    }

    /// Sends a unit along the cheapest path, found by Bellman-Ford, and returns its cost.
    fn send_one(&mut self) -> Option<i64> {
        let mut costs = vec![None; self.nodes];
        let mut edge_into = vec![0; self.nodes];
        costs[SOURCE] = Some(0);

        let mut improved = true;
        while improved {
            improved = false;
            for (index, edge) in self.edges.iter().enumerate() {
                if edge.capacity > 0
                    && let Some(so_far) = costs[edge.from]
                    && costs[edge.to].is_none_or(|best| so_far + edge.cost < best)
                {
                    costs[edge.to] = Some(so_far + edge.cost);
                    edge_into[edge.to] = index;
                    improved = true;
                }
            }
        }
        let cost = costs[SINK]?;

        let mut node = SINK;
        while node != SOURCE {
            let index = edge_into[node];
            self.edges[index].capacity -= 1;
            self.edges[index ^ 1].capacity += 1;
            node = self.edges[index].from;
        }
        Some(cost)
    }
}
