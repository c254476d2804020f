//! The balancer's nodes: what each holds, what it is heading for, and its price.
//!
//! A quota is a range, so each member has a *goal* within it, which may change. The nodes are the
//! members, and one more, the *slack node*. Flow through it raises one member's goal and lowers
//! another's, and transfers no item.

use super::assignment::Assignment;
use crate::plan::model::member_set::MemberSet;
use crate::plan::model::random::Random;
use crate::plan::shares::quota::Quota;

/// Room for a few arrivals, so that most members' lists never have to grow.
const SPARE_CAPACITY: usize = 8;

pub struct BalanceState<'a, A> {
    pub assignment: &'a mut A,
    quotas: &'a [Quota],
    /// By member: the items that it holds, and some that it held.
    pub items: Vec<Vec<u32>>,
    /// By member: the count that it is heading for.
    pub goals: Vec<u32>,
    /// By node: how far it is over its goal.
    pub surplus: Vec<i64>,
    /// By node.
    pub prices: Vec<usize>,
    /// The member after the last one to receive an item.
    pub next_receiver: usize,
    pub random: Random,
}

impl<'a, A: Assignment> BalanceState<'a, A> {
    pub fn new(assignment: &'a mut A, counts: &[u32], quotas: &'a [Quota], seed: u64) -> Self {
        let mut goals = Vec::with_capacity(counts.len());
        let mut surplus = Vec::with_capacity(counts.len() + 1);
        let mut items = Vec::with_capacity(counts.len());
        for (&count, quota) in counts.iter().zip(quotas) {
            let goal = count.clamp(quota.floor, quota.ceiling);
            goals.push(goal);
            surplus.push(i64::from(count) - i64::from(goal));
            items.push(Vec::with_capacity(count as usize + SPARE_CAPACITY));
        }

        // The slack node makes up the difference between the goals and the items that there are.
        let total_surplus: i64 = surplus.iter().sum();
        surplus.push(-total_surplus);

        for (item, member) in assignment.holdings() {
            items[usize::from(member)].push(item as u32);
        }
        Self {
            assignment,
            quotas,
            items,
            goals,
            prices: vec![0; surplus.len()],
            surplus,
            next_receiver: 0,
            random: Random::new(seed),
        }
    }

    /// It comes after the members, so this is also their count.
    pub fn slack_node(&self) -> usize {
        self.quotas.len()
    }

    pub fn nodes_with_surplus(&self) -> Vec<usize> {
        let nodes = 0..self.surplus.len();
        nodes.filter(|&node| self.surplus[node] > 0).collect()
    }

    pub fn is_short(&self, node: usize) -> bool {
        self.surplus[node] < 0
    }

    pub fn can_raise_goal(&self, member: usize) -> bool {
        self.goals[member] < self.quotas[member].ceiling && self.has_slack_price(member)
    }

    pub fn can_lower_goal(&self, member: usize) -> bool {
        self.goals[member] > self.quotas[member].floor && self.has_slack_price(member)
    }

    /// Changing a goal costs nothing, so it breaks even only between equal prices.
    fn has_slack_price(&self, member: usize) -> bool {
        self.prices[member] == self.prices[self.slack_node()]
    }

    /// One set of `members` for each price.
    pub fn group_by_price(&self, members: impl Iterator<Item = usize>) -> Vec<MemberSet> {
        let price_count = self.prices.iter().max().map_or(0, |highest| highest + 1);
        let mut sets = vec![MemberSet::default(); price_count];
        for member in members {
            sets[self.prices[member]].insert(member);
        }
        sets
    }

    /// False once the `reached` nodes cost so much more than the rest that any transfer to the rest
    /// would have broken even. There is then no such transfer.
    pub fn could_gain_from_raising(&self, reached: &[bool]) -> bool {
        let nodes = 0..self.prices.len();
        let inside = nodes.clone().filter(|&node| reached[node]);
        let outside = nodes.filter(|&node| !reached[node]);

        let lowest_inside = inside.map(|node| self.prices[node]).min();
        let highest_outside = outside.map(|node| self.prices[node]).max();
        match (lowest_inside, highest_outside) {
            (Some(lowest), Some(highest)) => lowest <= highest + 1,
            (Some(_), None) => false,
            (None, _) => true,
        }
    }

    pub fn raise_prices(&mut self, reached: &[bool]) {
        for (price, &is_reached) in self.prices.iter_mut().zip(reached) {
            *price += usize::from(is_reached);
        }
    }
}
