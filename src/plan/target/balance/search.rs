//! A breadth-first search, over transfers that break even, from the nodes that have a surplus to
//! the nearest that are short.

use super::assignment::{Assignment, Receivers};
use super::state::BalanceState;
use crate::plan::model::member_set::MemberSet;
use crate::ring::MemberId;

pub enum SearchResult {
    Found(Layers),
    /// No node that is short can be reached. `reached` is by node.
    Blocked {
        reached: Vec<bool>,
    },
}

/// The nodes by their distance from a surplus. The last layer has only nodes that are short.
pub struct Layers {
    /// By distance, and then by price. The layer at distance 0 is left empty.
    pub members: Vec<Vec<MemberSet>>,
    /// The slack node's distance, if it is in a layer.
    pub slack_distance: Option<usize>,
}

pub fn search<A: Assignment>(state: &BalanceState<'_, A>, sources: &[usize]) -> SearchResult {
    let slack_node = state.slack_node();
    let mut search = Search::new(state, sources);
    let mut layers = Layers {
        members: vec![Vec::new()],
        slack_distance: None,
    };

    let mut frontier = sources.to_vec();
    while !frontier.is_empty() {
        frontier = search.next_layer(&frontier);
        let is_last = frontier.iter().any(|&node| state.is_short(node));
        if is_last {
            frontier.retain(|&node| state.is_short(node));
        }

        if frontier.contains(&slack_node) {
            layers.slack_distance = Some(layers.members.len());
        }
        let members = frontier.iter().copied().filter(|&node| node != slack_node);
        layers.members.push(state.group_by_price(members));
        if is_last {
            return SearchResult::Found(layers);
        }
    }
    SearchResult::Blocked {
        reached: search.reached,
    }
}

struct Search<'a, A> {
    state: &'a BalanceState<'a, A>,
    /// By node.
    reached: Vec<bool>,
    /// The members that have not been reached, by price.
    unreached: Vec<MemberSet>,
    /// How many of the nodes that are short have not been reached.
    short_unreached: usize,
}

impl<'a, A: Assignment> Search<'a, A> {
    fn new(state: &'a BalanceState<'a, A>, sources: &[usize]) -> Self {
        let nodes = state.surplus.len();
        let mut reached = vec![false; nodes];
        for &source in sources {
            reached[source] = true;
        }

        let members = 0..state.slack_node();
        Self {
            state,
            unreached: state.group_by_price(members.filter(|&member| !reached[member])),
            reached,
            short_unreached: (0..nodes).filter(|&node| state.is_short(node)).count(),
        }
    }

    /// The nodes that are first reached from `frontier`.
    fn next_layer(&mut self, frontier: &[usize]) -> Vec<usize> {
        let mut layer = Vec::new();
        for &node in frontier {
            if node == self.state.slack_node() {
                self.expand_slack_node(&mut layer);
            } else {
                self.expand_member(node, &mut layer);
            }
            if self.short_unreached == 0 {
                break;
            }
        }
        layer
    }

    fn expand_slack_node(&mut self, layer: &mut Vec<usize>) {
        for member in 0..self.state.slack_node() {
            if self.state.can_lower_goal(member) && !self.reached[member] {
                self.reach(member, layer);
            }
        }
    }

    fn expand_member(&mut self, member: usize, layer: &mut Vec<usize>) {
        let state = self.state;
        if !self.reached[state.slack_node()] && state.can_raise_goal(member) {
            self.reach(state.slack_node(), layer);
        }

        let price = state.prices[member];
        for &item in &state.items[member] {
            if !state.assignment.may_transfer(item as usize, price) {
                continue;
            }
            while let Some(receiver) = self.unreached_receiver(item as usize, member as MemberId) {
                self.reach(receiver.into(), layer);
            }
        }
    }

    fn unreached_receiver(&self, item: usize, from: MemberId) -> Option<MemberId> {
        let receivers = Receivers {
            by_price: &self.unreached,
            prices: &self.state.prices,
            start: 0,
        };
        let last_round = A::ROUNDS - 1;
        self.state
            .assignment
            .find_receiver(item, from, &receivers, last_round)
    }

    fn reach(&mut self, node: usize, layer: &mut Vec<usize>) {
        self.reached[node] = true;
        self.unreached[self.state.prices[node]].remove(node);
        if self.state.is_short(node) {
            self.short_unreached -= 1;
        }
        layer.push(node);
    }
}
