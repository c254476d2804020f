//! Tests rows against the domains' bounds. This is the planner's inner loop.

use super::domains::{Bounds, ROOT, Tree};
use super::member_set::MemberSet;
use crate::ring::{MemberId, Row, table::has, table::has_duplicate};

/// The domains whose bounds can bind, which are often just the zones.
pub struct Spread {
    rules: Vec<Rule>,
    /// Each member's narrowest rule.
    home: Vec<u32>,
    /// For each rule, the replicas that the rules inside it demand of an empty row.
    demanded: Vec<u8>,
    tally: Option<Tally>,
    pub replicas: usize,
}

/// With few rules, one word holds a row's count for each, and two subtractions test them all.
struct Tally {
    /// For each member, a 1 in the lane of each rule over it.
    ones: Vec<u128>,
    lows: u128,
    highs: u128,
    /// Each lane's top bit, which a subtraction clears if that lane goes below zero.
    tops: u128,
}

impl Tally {
    const LANE: usize = 6;

    fn new(rules: &[Rule], members: usize) -> Option<Self> {
        let lanes = |value: &dyn Fn(&Rule) -> u8| -> u128 {
            rules
                .iter()
                .enumerate()
                .map(|(at, rule)| u128::from(value(rule)) << (at * Self::LANE))
                .sum()
        };
        (rules.len() * Self::LANE <= 128).then(|| Self {
            ones: (0..members as MemberId)
                .map(|member| lanes(&|rule| rule.covers(member).into()))
                .collect(),
            lows: lanes(&|rule| rule.low),
            highs: lanes(&|rule| rule.high),
            tops: lanes(&|_| 1 << (Self::LANE - 1)),
        })
    }

    /// The root's rule makes sure that the row is whole.
    fn admits(&self, row: &[MemberId]) -> bool {
        let counts: Option<u128> = row
            .iter()
            .map(|&member| self.ones.get(usize::from(member)))
            .sum();
        counts.is_some_and(|counts| {
            ((counts | self.tops) - self.lows) & ((self.highs | self.tops) - counts) & self.tops
                == self.tops
        })
    }
}

#[derive(Clone, Copy)]
struct Rule {
    start: MemberId,
    end: MemberId,
    low: u8,
    high: u8,
    parent: u32,
}

impl Rule {
    fn covers(&self, member: MemberId) -> bool {
        self.start <= member && member < self.end
    }

    fn held_in(&self, row: &[MemberId]) -> u8 {
        row.iter().filter(|&&member| self.covers(member)).count() as u8
    }
}

impl Spread {
    pub fn new(tree: &Tree, bounds: &[Bounds]) -> Self {
        let replicas = bounds[ROOT].high;
        let mut rules = Vec::new();
        let mut nearest = vec![0; tree.domains.len()];
        let mut home = vec![0; tree.domains[ROOT].members.len()];
        for (at, (domain, &Bounds { low, high })) in tree.domains.iter().zip(bounds).enumerate() {
            nearest[at] = nearest[domain.parent];
            if at == ROOT || low > 0 || high < domain.members.len().min(bounds[domain.parent].high)
            {
                let (start, end) = (
                    domain.members.start as MemberId,
                    domain.members.end as MemberId,
                );
                rules.push(Rule {
                    start,
                    end,
                    low: low as u8,
                    high: high as u8,
                    parent: nearest[at],
                });
                nearest[at] = rules.len() as u32 - 1;
            }
            if tree.is_leaf(at) {
                home[domain.members.start] = nearest[at];
            }
        }
        let mut demanded = vec![0; rules.len()];
        for (at, rule) in rules.iter().enumerate().skip(1).rev() {
            demanded[rule.parent as usize] += demanded[at].max(rule.low);
        }
        Self {
            tally: Tally::new(&rules, home.len()),
            rules,
            home,
            demanded,
            replicas,
        }
    }

    pub fn builder(&self) -> RowBuilder<'_> {
        RowBuilder {
            spread: self,
            demanded: self.demanded.clone(),
            row: Row::default(),
        }
    }

    /// The rules over a member, narrowest first, but for the root.
    #[inline]
    fn over(&self, member: MemberId) -> impl Iterator<Item = (usize, &Rule)> {
        let mut at = self.home[usize::from(member)] as usize;
        std::iter::from_fn(move || {
            let rule = (at != ROOT).then(|| (at, &self.rules[at]))?;
            at = rule.1.parent as usize;
            Some(rule)
        })
    }

    /// The domain that `leaving` must be replaced from, because it has no replica to spare.
    fn fence(&self, row: &[MemberId], leaving: MemberId) -> &Rule {
        let mut rules = self.over(leaving).map(|(_, rule)| rule);
        rules
            .find(|rule| rule.low > 0 && rule.held_in(row) <= rule.low)
            .unwrap_or(&self.rules[ROOT])
    }

    /// If `arriving` cannot replace `leaving`, the next member that might.
    fn obstacle(&self, row: &[MemberId], leaving: MemberId, arriving: MemberId) -> Option<usize> {
        let entered = self
            .over(arriving)
            .map(|(_, rule)| rule)
            .take_while(|rule| !rule.covers(leaving));
        let full = entered.filter(|rule| rule.held_in(row) >= rule.high).last();
        full.map(|rule| usize::from(rule.end))
            .or_else(|| has(row, arriving).then_some(usize::from(arriving) + 1))
    }

    /// Whether a sound row stays sound when `arriving` replaces `leaving`.
    pub fn allows_swap(&self, row: &[MemberId], leaving: MemberId, arriving: MemberId) -> bool {
        self.fence(row, leaving).covers(arriving) && self.obstacle(row, leaving, arriving).is_none()
    }

    /// One of `among` that can replace `leaving`, searching round from `start`.
    pub fn replacement(
        &self,
        row: &[MemberId],
        leaving: MemberId,
        among: &MemberSet,
        start: usize,
    ) -> Option<MemberId> {
        let fence = self.fence(row, leaving);
        let (first, last) = (usize::from(fence.start), usize::from(fence.end));
        let start = start.clamp(first, last);
        for (mut from, end) in [(start, last), (first, start)] {
            while let Some(found) = among.first_in(from, end) {
                match self.obstacle(row, leaving, found as MemberId) {
                    Some(next) => from = next,
                    None => return Some(found as MemberId),
                }
            }
        }
        None
    }
}

/// Builds a row member by member, refusing any after which it could not be completed soundly.
pub struct RowBuilder<'a> {
    spread: &'a Spread,
    /// For each rule, the replicas inside it so far, plus those that the rules inside it still demand.
    demanded: Vec<u8>,
    pub row: Row,
}

impl RowBuilder<'_> {
    pub fn is_full(&self) -> bool {
        self.row.len() == self.spread.replicas
    }

    #[inline]
    pub fn try_add(&mut self, member: MemberId) -> bool {
        if usize::from(member) >= self.spread.home.len() || has(&self.row, member) {
            return false;
        }
        let (mut levels, mut reserved) = (0, false);
        for (at, rule) in self.spread.over(member) {
            if self.demanded[at] >= rule.high {
                return false;
            }
            levels += 1;
            // The wider domains have already counted a place that this one is owed.
            reserved = self.demanded[at] < rule.low;
            if reserved {
                break;
            }
        }
        if !reserved {
            if usize::from(self.demanded[ROOT]) >= self.spread.replicas {
                return false;
            }
            self.demanded[ROOT] += 1;
        }
        self.spread
            .over(member)
            .take(levels)
            .for_each(|(at, _)| self.demanded[at] += 1);
        self.row.push(member);
        true
    }

    /// Starts again, with as many of `members` as fit.
    #[inline]
    pub fn restart(&mut self, members: &[MemberId]) {
        for &member in self.row.iter() {
            self.spread
                .over(member)
                .for_each(|(at, _)| self.demanded[at] = self.spread.demanded[at]);
        }
        self.demanded[ROOT] = self.spread.demanded[ROOT];
        self.row.clear();
        for &member in members {
            self.try_add(member);
        }
    }

    /// Whether `row` is whole and within every bound.
    #[inline]
    pub fn is_sound(&mut self, row: &[MemberId]) -> bool {
        if let Some(tally) = &self.spread.tally {
            return tally.admits(row) && !has_duplicate(row);
        }
        self.restart(row);
        self.is_full() && row.len() == self.row.len()
    }
}
