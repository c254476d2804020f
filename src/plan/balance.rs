//! Brings every member within its quota at the least cost: a min-cost flow whose only nodes are the members.
//!
//! An item (a replica, say) costs 0 at a member that had it before, and 1 elsewhere. Each member has a price, at
//! first 0, and every item is always at its cheapest place, cost plus price. Items pass along chains of swaps that
//! break even, from members with too many to members with too few. When no such chain is left, all members that can
//! be reached get dearer by 1. Quotas met at cheapest places are met at the least total cost.

use super::member_set::MemberSet;
use super::random::{Random, Scatter};
use super::shares::Quota;
use crate::ring::MemberId;

/// The items to be balanced.
pub trait Market {
    /// A member offers its items in this many rounds, so that it can offer first those that it would rather give.
    const ROUNDS: u8;

    fn offers_in(&self, _round: u8, _from: MemberId) -> bool {
        true
    }

    /// A quick test that rules most items out: at price 0, only one that has already moved can break even.
    fn may_pass(&self, item: usize, price: usize) -> bool;

    /// One of `takers` with whom `from` can swap `item` and break even. The last round may refuse none.
    fn taker(
        &self,
        item: usize,
        from: MemberId,
        takers: &Takers<'_>,
        round: u8,
    ) -> Option<MemberId>;

    fn pass(&mut self, item: usize, from: MemberId, to: MemberId);
}

pub struct Takers<'a> {
    by_price: &'a [MemberSet],
    pub prices: &'a [usize],
    /// Where to start looking, so that takers have turns.
    pub start: usize,
}

impl Takers<'_> {
    pub fn at_price(&self, price: usize) -> Option<&MemberSet> {
        self.by_price
            .get(price)
            .filter(|members| !members.is_empty())
    }

    pub fn includes_at(&self, member: MemberId, price: usize) -> bool {
        self.by_price
            .get(price)
            .is_some_and(|members| members.contains(member.into()))
    }
}

#[derive(Clone, Copy, Default)]
struct Cursor {
    round: u8,
    left: usize,
    length: usize,
    scatter: Scatter,
}

struct Balancer<'a, M> {
    market: &'a mut M,
    quotas: &'a [Quota],
    /// What each member holds, and some of what it held.
    items: Vec<Vec<u32>>,
    /// The count that each member is heading for, within its quota.
    aims: Vec<u32>,
    /// One more node than members: the pool, through which one member's aim rises as another's falls.
    surplus: Vec<i64>,
    prices: Vec<usize>,
    /// The members at each distance from a surplus, by price. Those that lead nowhere are struck out.
    layers: Vec<Vec<MemberSet>>,
    pool_layer: Option<usize>,
    cursors: Vec<Option<Cursor>>,
    turn: usize,
    random: Random,
}

/// Returns whether every quota was met. If not, as much was passed on as can be.
pub fn balance<M: Market>(
    market: &mut M,
    counts: &[u32],
    holdings: impl Iterator<Item = (usize, MemberId)>,
    quotas: &[Quota],
    seed: u64,
) -> bool {
    let aims: Vec<u32> = counts
        .iter()
        .zip(quotas)
        .map(|(&count, q)| count.clamp(q.floor, q.ceiling))
        .collect();
    if aims == counts {
        return true;
    }
    let mut surplus: Vec<i64> = counts
        .iter()
        .zip(&aims)
        .map(|(&held, &aim)| i64::from(held) - i64::from(aim))
        .collect();
    surplus.push(-surplus.iter().sum::<i64>());
    let mut items: Vec<Vec<u32>> = counts
        .iter()
        .map(|&count| Vec::with_capacity(count as usize + 8))
        .collect();
    holdings.for_each(|(item, member)| items[usize::from(member)].push(item as u32));
    let prices = vec![0; surplus.len()];
    let (layers, cursors, random) = (Vec::new(), Vec::new(), Random::new(seed));
    Balancer {
        market,
        quotas,
        items,
        aims,
        surplus,
        prices,
        layers,
        pool_layer: None,
        cursors,
        turn: 0,
        random,
    }
    .run()
}

impl<M: Market> Balancer<'_, M> {
    fn pool(&self) -> usize {
        self.quotas.len()
    }

    fn run(mut self) -> bool {
        loop {
            let sources: Vec<usize> = (0..self.surplus.len())
                .filter(|&node| self.surplus[node] > 0)
                .collect();
            if sources.is_empty() {
                return true;
            }
            match self.search(sources.clone()) {
                Ok(()) => self.drain(&sources),
                Err(reached) if self.raise_prices(&reached) => {}
                Err(_) => return false,
            }
        }
    }

    /// Lays the nodes out by distance from the sources, as far as the nearest shortfall.
    /// Where there is none to reach, returns which nodes were reached.
    fn search(&mut self, mut frontier: Vec<usize>) -> Result<(), Vec<bool>> {
        let pool = self.pool();
        let mut reached = vec![false; pool + 1];
        frontier.iter().for_each(|&node| reached[node] = true);
        let mut unseen = self.by_price((0..pool).filter(|&member| !reached[member]));
        let mut short = self.surplus.iter().filter(|&&surplus| surplus < 0).count();
        self.layers = vec![Vec::new()];
        self.pool_layer = None;
        while !frontier.is_empty() {
            let mut next = Vec::new();
            for &node in &frontier {
                let from = next.len();
                self.neighbours(node, &mut unseen, reached[pool], &mut next);
                for &found in &next[from..] {
                    reached[found] = true;
                    short -= usize::from(self.surplus[found] < 0);
                }
                if short == 0 {
                    break;
                }
            }
            let arrived = next.iter().any(|&node| self.surplus[node] < 0);
            next.retain(|&node| !arrived || self.surplus[node] < 0);
            if next.contains(&pool) {
                self.pool_layer = Some(self.layers.len());
            }
            self.layers
                .push(self.by_price(next.iter().copied().filter(|&node| node != pool)));
            if arrived {
                return Ok(());
            }
            frontier = next;
        }
        Err(reached)
    }

    fn by_price(&self, members: impl Iterator<Item = usize>) -> Vec<MemberSet> {
        let mut sets =
            vec![MemberSet::default(); self.prices.iter().max().map_or(0, |dearest| dearest + 1)];
        members.for_each(|member| sets[self.prices[member]].insert(member));
        sets
    }

    fn can_aim_higher(&self, member: usize) -> bool {
        self.aims[member] < self.quotas[member].ceiling
            && self.prices[member] == self.prices[self.pool()]
    }

    fn can_aim_lower(&self, member: usize) -> bool {
        self.aims[member] > self.quotas[member].floor
            && self.prices[member] == self.prices[self.pool()]
    }

    fn neighbours(
        &self,
        node: usize,
        unseen: &mut [MemberSet],
        pool_seen: bool,
        found: &mut Vec<usize>,
    ) {
        if node == self.pool() {
            let unseen = &mut unseen[self.prices[node]];
            for member in (0..node).filter(|&member| self.can_aim_lower(member)) {
                if unseen.contains(member) {
                    unseen.remove(member);
                    found.push(member);
                }
            }
            return;
        }
        if !pool_seen && self.can_aim_higher(node) {
            found.push(self.pool());
        }
        for &item in self.items[node]
            .iter()
            .filter(|&&item| self.market.may_pass(item as usize, self.prices[node]))
        {
            loop {
                let takers = Takers {
                    by_price: unseen,
                    prices: &self.prices,
                    start: 0,
                };
                let Some(taker) =
                    self.market
                        .taker(item as usize, node as MemberId, &takers, M::ROUNDS - 1)
                else {
                    break;
                };
                unseen[self.prices[usize::from(taker)]].remove(taker.into());
                found.push(taker.into());
            }
        }
    }

    /// Returns false once the gap in price is one that any swap would have closed: there are none.
    fn raise_prices(&mut self, reached: &[bool]) -> bool {
        let prices = |inside: bool| {
            self.prices
                .iter()
                .zip(reached)
                .filter(move |x| *x.1 == inside)
                .map(|x| *x.0)
        };
        let worth_it = prices(true).min() <= prices(false).max().map(|dearest| dearest + 1);
        self.prices
            .iter_mut()
            .zip(reached)
            .for_each(|(price, &reached)| *price += usize::from(reached));
        worth_it
    }

    fn drain(&mut self, sources: &[usize]) {
        self.cursors = vec![None; self.surplus.len()];
        for source in Scatter::once(sources.len()).map(|at| sources[at]) {
            while self.surplus[source] > 0 && self.send(source, 0) {
                self.surplus[source] -= 1;
            }
        }
    }

    /// Makes a node keep or pass on one more item. A node that can do neither is struck from its layer.
    fn receive(&mut self, node: usize, layer: usize) -> bool {
        let last = layer + 1 == self.layers.len();
        let taken = last || self.send(node, layer);
        self.surplus[node] += i64::from(last);
        if !taken || (last && self.surplus[node] == 0) {
            match node == self.pool() {
                true => self.pool_layer = None,
                false => self.layers[layer][self.prices[node]].remove(node),
            }
        }
        taken
    }

    /// Passes one item from `node` down the layers, or changes nothing.
    fn send(&mut self, node: usize, layer: usize) -> bool {
        if node == self.pool() {
            return self.lower_an_aim(layer + 1);
        }
        if self.pool_layer == Some(layer + 1)
            && self.can_aim_higher(node)
            && self.receive(self.pool(), layer + 1)
        {
            self.aims[node] += 1;
            return true;
        }
        let from = node as MemberId;
        while let Some((item, to)) = self.next_offer(node, layer + 1) {
            self.market.pass(item, from, to);
            if self.receive(to.into(), layer + 1) {
                self.items[usize::from(to)].push(item as u32);
                self.turn = usize::from(to) + 1;
                return true;
            }
            self.market.pass(item, to, from);
        }
        false
    }

    fn lower_an_aim(&mut self, layer: usize) -> bool {
        let pool = self.pool();
        let mut from = self.cursors[pool].map_or(0, |cursor| cursor.left);
        while let Some(member) = self.layers[layer][self.prices[pool]].first_in(from, pool) {
            from = member + 1;
            self.cursors[pool] = Some(Cursor {
                left: member,
                ..Cursor::default()
            });
            if self.can_aim_lower(member) && self.receive(member, layer) {
                self.aims[member] -= 1;
                return true;
            }
        }
        false
    }

    /// Goes on through a member's items from where it last stopped, in a scattered order.
    fn next_offer(&mut self, member: usize, layer: usize) -> Option<(usize, MemberId)> {
        if self.layers[layer].iter().all(MemberSet::is_empty) {
            return None;
        }
        let items = &self.items[member];
        let cursor = self.cursors[member].get_or_insert_with(|| {
            let length = items.len();
            Cursor {
                round: 0,
                left: length,
                length,
                scatter: Scatter::new(length, self.random.below(length)),
            }
        });
        let takers = Takers {
            by_price: &self.layers[layer],
            prices: &self.prices,
            start: self.turn,
        };
        while cursor.round < M::ROUNDS {
            if cursor.left == 0 || !self.market.offers_in(cursor.round, member as MemberId) {
                (cursor.round, cursor.left) = (cursor.round + 1, cursor.length);
                continue;
            }
            let item = items[cursor.scatter.at] as usize;
            if let Some(taker) = self
                .market
                .taker(item, member as MemberId, &takers, cursor.round)
            {
                return Some((item, taker));
            }
            cursor.left -= 1;
            cursor.scatter.advance();
        }
        None
    }
}
