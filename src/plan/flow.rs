//! A small maximum flow over real amounts, between nodes that have too much and nodes that have too little.

const DUST: f64 = 1e-9;

#[derive(Clone)]
pub struct Network {
    edges_of: Vec<Vec<usize>>,
    /// Head and room. Edge `e ^ 1` is the reverse of `e`.
    edges: Vec<(usize, f64)>,
}

impl Network {
    pub fn new(nodes: usize) -> Self {
        Self {
            edges_of: vec![Vec::new(); nodes],
            edges: Vec::new(),
        }
    }

    pub fn connect(&mut self, a: usize, b: usize, forward: f64, backward: f64) {
        for (tail, head, room) in [(a, b, forward), (b, a, backward)] {
            self.edges_of[tail].push(self.edges.len());
            self.edges.push((head, room));
        }
    }

    /// Sends what it can from positive entries to negative ones. Returns the nodes that what is left can reach.
    pub fn settle(&mut self, surplus: &mut [f64]) -> Vec<bool> {
        loop {
            let sources: Vec<usize> = (0..surplus.len())
                .filter(|&node| surplus[node] > DUST)
                .collect();
            let distances = self.distances(&sources);
            if !surplus
                .iter()
                .zip(&distances)
                .any(|(&surplus, distance)| surplus < -DUST && distance.is_some())
            {
                return distances.iter().map(Option::is_some).collect();
            }
            let mut tried = vec![0; surplus.len()];
            for source in sources {
                surplus[source] -=
                    self.push(source, surplus[source], &distances, &mut tried, surplus);
            }
        }
    }

    fn distances(&self, sources: &[usize]) -> Vec<Option<usize>> {
        let mut distances = vec![None; self.edges_of.len()];
        sources
            .iter()
            .for_each(|&source| distances[source] = Some(0));
        let mut queue = std::collections::VecDeque::from(sources.to_vec());
        while let Some(node) = queue.pop_front() {
            for &(head, room) in self.edges_of[node].iter().map(|&edge| &self.edges[edge]) {
                if room > DUST && distances[head].is_none() {
                    distances[head] = distances[node].map(|distance| distance + 1);
                    queue.push_back(head);
                }
            }
        }
        distances
    }

    fn push(
        &mut self,
        node: usize,
        most: f64,
        far: &[Option<usize>],
        tried: &mut [usize],
        surplus: &mut [f64],
    ) -> f64 {
        let mut sent = most.min(-surplus[node]).max(0.0);
        surplus[node] += sent;
        while let Some(&edge) = self.edges_of[node]
            .get(tried[node])
            .filter(|_| most - sent > DUST)
        {
            let (head, room) = self.edges[edge];
            if room > DUST && far[head] == far[node].map(|distance| distance + 1) {
                let amount = self.push(head, room.min(most - sent), far, tried, surplus);
                self.edges[edge].1 -= amount;
                self.edges[edge ^ 1].1 += amount;
                sent += amount;
            }
            tried[node] += usize::from(most - sent > DUST);
        }
        sent
    }
}
