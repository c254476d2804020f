//! Chooses one member of each row, within quotas, changing as few earlier choices as it can.
//! Primaries and successors are both chosen this way.

use super::balance::assignment::{Assignment, Receivers};
use super::balance::balance;
use crate::plan::shares::quota::Quota;
use crate::ring::table::{VACANT, count_by_member};
use crate::ring::{MemberId, Table};

/// A choice for each row. An item is a row, and the member that is chosen holds it.
pub struct RowChoice<'a> {
    pub chosen: Vec<MemberId>,
    options: &'a Table,
    /// The earlier choice for each row, which costs nothing to keep. `VACANT` where there is none.
    earlier: Vec<MemberId>,
}

impl<'a> RowChoice<'a> {
    pub fn new(options: &'a Table, earlier: Vec<MemberId>) -> Self {
        Self {
            chosen: earlier.clone(),
            options,
            earlier,
        }
    }

    /// Makes a first choice for each row that has none, so that little is left to balance.
    ///
    /// A row goes to the member that lacks the most of its share, for each chance that it has left.
    pub fn fill_vacancies(&mut self, shares: &[f64]) {
        let rows = 0..self.chosen.len();
        let vacant: Vec<usize> = rows.filter(|&row| self.chosen[row] == VACANT).collect();
        let options = vacant.iter().flat_map(|&row| self.options.row(row));
        let mut chances = count_by_member(shares.len(), options.copied());
        let mut counts = count_by_member(shares.len(), self.chosen.iter().copied());

        for row in vacant {
            let mut greatest_need = f64::MIN;
            for &member in self.options.row(row) {
                let index = usize::from(member);
                let need = (shares[index] - f64::from(counts[index])) / f64::from(chances[index]);
                chances[index] -= 1;
                if need > greatest_need {
                    greatest_need = need;
                    self.chosen[row] = member;
                }
            }
            counts[usize::from(self.chosen[row])] += 1;
        }
    }

    /// Changes choices to meet the quotas, and returns whether it could. No row may be vacant.
    pub fn meet_quotas(&mut self, quotas: &[Quota], seed: u64) -> bool {
        let counts = count_by_member(quotas.len(), self.chosen.iter().copied());
        balance(self, &counts, quotas, seed)
    }
}

impl Assignment for RowChoice<'_> {
    const ROUNDS: u8 = 1;

    fn holdings(&self) -> impl Iterator<Item = (usize, MemberId)> {
        self.chosen.iter().copied().enumerate()
    }

    #[inline]
    fn may_transfer(&self, row: usize, price: usize) -> bool {
        price > 0 || self.chosen[row] != self.earlier[row]
    }

    #[inline]
    fn find_receiver(
        &self,
        row: usize,
        from: MemberId,
        receivers: &Receivers<'_>,
        _round: u8,
    ) -> Option<MemberId> {
        let cost = |member: MemberId| usize::from(member != self.earlier[row]);
        let total = receivers.prices[usize::from(from)] + cost(from);
        if self.chosen[row] != from || total == 0 {
            return None;
        }

        let mut options = self.options.row(row).iter().copied();
        options.find(|&to| to != from && receivers.includes(to, total - cost(to)))
    }

    fn transfer(&mut self, row: usize, _from: MemberId, to: MemberId) {
        self.chosen[row] = to;
    }
}
