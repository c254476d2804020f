//! Tests changes to a row against the domains' bounds. This is the planner's inner loop.

use crate::plan::model::domains::{Bounds, DomainTree, ROOT};
use crate::plan::model::member_set::MemberSet;
use crate::ring::MemberId;
use crate::ring::table::contains;

/// The bounds that a row must keep to.
///
/// It has a limit only for the domains whose bounds can bind, which are often just the zones. A row
/// is *valid* if it is whole, has no member twice, and is within every limit.
pub struct Spread {
    pub replicas: usize,
    /// A tree, in which the root comes first and parents come before their children.
    pub(super) limits: Vec<DomainLimit>,
    /// For each member, the index of the narrowest limit that covers it.
    narrowest_limit: Vec<u32>,
}

/// The bounds of the domain whose members are `start..end`.
#[derive(Clone, Copy)]
pub(super) struct DomainLimit {
    start: MemberId,
    end: MemberId,
    pub low: u8,
    pub high: u8,
    /// The index of the next wider limit.
    pub parent: u32,
}

impl DomainLimit {
    pub fn covers(&self, member: MemberId) -> bool {
        self.start <= member && member < self.end
    }

    fn count_in(&self, row: &[MemberId]) -> u8 {
        row.iter().filter(|&&member| self.covers(member)).count() as u8
    }
}

impl Spread {
    pub fn new(tree: &DomainTree, bounds: &[Bounds]) -> Self {
        let mut limits = Vec::new();
        let mut limit_of_domain = vec![0; tree.domains.len()];
        let mut narrowest_limit = vec![0; tree.domains[ROOT].members.len()];

        for (index, domain) in tree.domains.iter().enumerate() {
            let Bounds { low, high } = bounds[index];
            let implied_high = domain.members.len().min(bounds[domain.parent].high);
            let can_bind = index == ROOT || low > 0 || high < implied_high;

            let mut limit = limit_of_domain[domain.parent];
            if can_bind {
                limits.push(DomainLimit {
                    start: domain.members.start as MemberId,
                    end: domain.members.end as MemberId,
                    low: low as u8,
                    high: high as u8,
                    parent: limit,
                });
                limit = limits.len() as u32 - 1;
            }
            limit_of_domain[index] = limit;
            if tree.is_leaf(index) {
                narrowest_limit[domain.members.start] = limit;
            }
        }
        Self {
            replicas: bounds[ROOT].high,
            limits,
            narrowest_limit,
        }
    }

    /// How many active members there are. No other may be in a valid row.
    #[inline]
    pub(super) fn member_count(&self) -> usize {
        self.narrowest_limit.len()
    }

    /// The limits that cover a member, with their indices, narrowest first. The root is left out.
    #[inline]
    pub(super) fn limits_over(
        &self,
        member: MemberId,
    ) -> impl Iterator<Item = (usize, &DomainLimit)> {
        let mut next = self.narrowest_limit[usize::from(member)] as usize;
        std::iter::from_fn(move || {
            if next == ROOT {
                return None;
            }
            let index = next;
            let limit = &self.limits[index];
            next = limit.parent as usize;
            Some((index, limit))
        })
    }

    /// The part of a target's row that the spread applies to. A widened row has more after it.
    #[inline]
    pub fn without_extras<'a>(&self, row: &'a [MemberId]) -> &'a [MemberId] {
        &row[..row.len().min(self.replicas)]
    }

    /// Whether a valid row stays valid when `arriving` replaces `leaving`.
    pub fn allows_swap(&self, row: &[MemberId], leaving: MemberId, arriving: MemberId) -> bool {
        self.required_domain(row, leaving).covers(arriving)
            && self.conflict_end(row, leaving, arriving).is_none()
    }

    /// One of `candidates` that can replace `leaving`. The search starts at `start`, and wraps.
    pub fn find_replacement(
        &self,
        row: &[MemberId],
        leaving: MemberId,
        candidates: &MemberSet,
        start: usize,
    ) -> Option<MemberId> {
        let domain = self.required_domain(row, leaving);
        let domain_start = usize::from(domain.start);
        let domain_end = usize::from(domain.end);
        let start = start.clamp(domain_start, domain_end);

        for mut range in [start..domain_end, domain_start..start] {
            while let Some(candidate) = candidates.first_in(range.start, range.end) {
                match self.conflict_end(row, leaving, candidate as MemberId) {
                    Some(next) => range.start = next,
                    None => return Some(candidate as MemberId),
                }
            }
        }
        None
    }

    /// The domain that `leaving` must be replaced from: the narrowest with no replica to spare.
    fn required_domain(&self, row: &[MemberId], leaving: MemberId) -> &DomainLimit {
        for (_, limit) in self.limits_over(leaving) {
            if limit.low > 0 && limit.count_in(row) <= limit.low {
                return limit;
            }
        }
        &self.limits[ROOT]
    }

    /// If `arriving` cannot replace `leaving`, the next member that might. A full domain rules out
    /// all of its members at once.
    fn conflict_end(
        &self,
        row: &[MemberId],
        leaving: MemberId,
        arriving: MemberId,
    ) -> Option<usize> {
        let mut widest_full_end = None;
        for (_, limit) in self.limits_over(arriving) {
            if limit.covers(leaving) {
                break;
            }
            if limit.count_in(row) >= limit.high {
                widest_full_end = Some(usize::from(limit.end));
            }
        }

        if widest_full_end.is_none() && contains(row, arriving) {
            return Some(usize::from(arriving) + 1);
        }
        widest_full_end
    }
}
