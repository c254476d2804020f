//! One partition as it stands, and who would have to copy if it changed.

use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row};

pub struct Partition {
    pub index: usize,
    pub row: Row,
    pub write: Write,
    /// Those of `row` that may have missed writes.
    pub catching_up: Row,
    /// Those of `row` that may have lost writes that they took.
    pub refilling: Row,
}

impl Partition {
    /// The members of `to` that would otherwise lack writes which they are counted on to have.
    pub fn newcomers_in_move(&self, to: &[MemberId]) -> Row {
        let row = &self.row;
        let may_lack_writes = |member: &MemberId| {
            if !contains(row, *member) {
                return true;
            }
            match self.write {
                Write::Primary => Some(member) == to.first() && to.first() != row.first(),
                // One that leaves may have been needed for a write's majority. Under `All` it was
                // not, but until a hand-off has fenced it, it can still vote in an old quorum read.
                Write::Quorum | Write::All => to.len() < row.len(),
            }
        };
        to.iter().copied().filter(may_lack_writes).collect()
    }

    /// The same for a change of `write`, in which the row stays.
    pub fn newcomers_in_write_change(&self, write: Write) -> Row {
        let row = &self.row;
        if self.write.needed(row.len()) >= row.len() {
            return Row::default();
        }
        match (self.write, write) {
            (Write::Primary, _) => Row::from(&row[1..]),
            (_, Write::Primary) => Row::from(&row[..1]),
            _ => *row,
        }
    }

    pub fn is_behind(&self, member: MemberId) -> bool {
        contains(&self.catching_up, member) || contains(&self.refilling, member)
    }

    pub fn members_where(&self, keep: impl Fn(MemberId) -> bool) -> Row {
        let members = self.row.iter().copied();
        members.filter(|&member| keep(member)).collect()
    }
}
