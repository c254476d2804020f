//! What the balancer needs to know about the items that it balances.

use crate::plan::model::member_set::MemberSet;
use crate::ring::MemberId;

/// Items that are assigned to members, and the rules for transferring them.
pub trait Assignment {
    /// A member offers its items in this many rounds, so that it can offer first those that it
    /// would rather give. The last round must offer every item.
    const ROUNDS: u8;

    /// Each item, with a member that holds it.
    fn holdings(&self) -> impl Iterator<Item = (usize, MemberId)>;

    /// Whether a member has anything to offer in a round.
    fn offers_in(&self, _round: u8, _from: MemberId) -> bool {
        true
    }

    /// A quick test that rules most items out: from a member whose price is 0, only an item that
    /// has already been transferred can break even.
    fn may_transfer(&self, item: usize, price: usize) -> bool;

    /// One of `receivers` to which `from` can transfer `item` and break even.
    fn find_receiver(
        &self,
        item: usize,
        from: MemberId,
        receivers: &Receivers<'_>,
        round: u8,
    ) -> Option<MemberId>;

    fn transfer(&mut self, item: usize, from: MemberId, to: MemberId);
}

/// The members that may receive an item.
pub struct Receivers<'a> {
    pub(super) by_price: &'a [MemberSet],
    /// Every member's price, whether or not it may receive.
    pub prices: &'a [usize],
    /// The member at which to start looking, so that receivers take turns.
    pub start: usize,
}

impl Receivers<'_> {
    /// Those with this price, if there are any.
    pub fn at_price(&self, price: usize) -> Option<&MemberSet> {
        self.by_price
            .get(price)
            .filter(|members| !members.is_empty())
    }

    /// Whether `member` may receive, and has this price.
    pub fn includes(&self, member: MemberId, price: usize) -> bool {
        let members = self.by_price.get(price);
        members.is_some_and(|members| members.contains(member.into()))
    }
}
