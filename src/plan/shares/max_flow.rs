//! A small maximum flow over real amounts, from nodes that have too much to nodes with too little.
//!
//! This is Dinic's algorithm, with many sources and sinks. Each phase finds every node's distance
//! from the sources, and then pushes flow only along edges that lead one step further away.

use std::collections::VecDeque;

/// An amount this small is rounding error, and counts as nothing.
const NEGLIGIBLE: f64 = 1e-9;

pub struct FlowNetwork {
    /// For each node, the indices of the edges that leave it.
    outgoing: Vec<Vec<usize>>,
    /// Edges come in pairs: edge `index ^ 1` is the reverse of edge `index`.
    edges: Vec<Edge>,
}

#[derive(Clone, Copy)]
struct Edge {
    to: usize,
    /// How much more can flow.
    capacity: f64,
}

/// The state of one phase.
struct Phase<'a> {
    surplus: &'a mut [f64],
    distances: Vec<Option<usize>>,
    /// For each node, how many of its edges can take no more in this phase.
    exhausted_edges: Vec<usize>,
}

impl FlowNetwork {
    pub fn new(nodes: usize) -> Self {
        Self {
            outgoing: vec![Vec::new(); nodes],
            edges: Vec::new(),
        }
    }

    /// Joins two nodes, with a capacity in each direction.
    pub fn connect(&mut self, from: usize, to: usize, forward: f64, backward: f64) {
        self.add_edge(from, to, forward);
        self.add_edge(to, from, backward);
    }

    fn add_edge(&mut self, from: usize, to: usize, capacity: f64) {
        self.outgoing[from].push(self.edges.len());
        self.edges.push(Edge { to, capacity });
    }

    /// Sends as much as it can from nodes with a positive `surplus` to those with a negative one.
    /// Returns, for each node, whether the surplus that is left can reach it.
    pub fn send_surplus(&mut self, surplus: &mut [f64]) -> Vec<bool> {
        let nodes = surplus.len();
        loop {
            let sources: Vec<usize> = (0..nodes)
                .filter(|&node| surplus[node] > NEGLIGIBLE)
                .collect();
            let distances = self.distances_from(&sources);

            let is_reachable_sink =
                |node: usize| surplus[node] < -NEGLIGIBLE && distances[node].is_some();
            if !(0..nodes).any(is_reachable_sink) {
                return distances.iter().map(Option::is_some).collect();
            }

            let mut phase = Phase {
                surplus,
                distances,
                exhausted_edges: vec![0; nodes],
            };
            for source in sources {
                let sent = self.push(source, phase.surplus[source], &mut phase);
                phase.surplus[source] -= sent;
            }
        }
    }

    /// A breadth-first search over the edges that have capacity left.
    fn distances_from(&self, sources: &[usize]) -> Vec<Option<usize>> {
        let mut distances = vec![None; self.outgoing.len()];
        for &source in sources {
            distances[source] = Some(0);
        }

        let mut queue = VecDeque::from(sources.to_vec());
        while let Some(node) = queue.pop_front() {
            for &index in &self.outgoing[node] {
                let edge = self.edges[index];
                if edge.capacity > NEGLIGIBLE && distances[edge.to].is_none() {
                    distances[edge.to] = distances[node].map(|distance| distance + 1);
                    queue.push_back(edge.to);
                }
            }
        }
        distances
    }

    /// Offers an amount to `node`, which keeps what it lacks and passes on what it can of the rest.
    /// Returns how much was accepted.
    fn push(&mut self, node: usize, offered: f64, phase: &mut Phase<'_>) -> f64 {
        let mut accepted = offered.min(-phase.surplus[node]).max(0.0);
        phase.surplus[node] += accepted;

        let next_distance = phase.distances[node].map(|distance| distance + 1);
        while offered - accepted > NEGLIGIBLE
            && let Some(&index) = self.outgoing[node].get(phase.exhausted_edges[node])
        {
            let edge = self.edges[index];
            if edge.capacity > NEGLIGIBLE && phase.distances[edge.to] == next_distance {
                let amount = self.push(edge.to, edge.capacity.min(offered - accepted), phase);
                self.edges[index].capacity -= amount;
                self.edges[index ^ 1].capacity += amount;
                accepted += amount;
            }
            if offered - accepted > NEGLIGIBLE {
                phase.exhausted_edges[node] += 1;
            }
        }
        accepted
    }
}
