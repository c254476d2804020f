//! How many more members each partition can lose.

use crate::ring::{Layout, MemberId};

pub struct Margins {
    /// For each row: its members that are up, less those that it must keep.
    spare: Vec<i8>,
    /// For each member, the rows that it is in.
    rows_of: Vec<Vec<u32>>,
}

impl Margins {
    /// A hand-off may switch at any moment, so the row that it leads to counts as well.
    pub fn new(layout: &Layout, is_up: &[bool]) -> Self {
        let next_rows = layout.open_handoffs().iter().map(|handoff| &handoff.to[..]);
        let mut margins = Self {
            spare: Vec::new(),
            rows_of: vec![Vec::new(); layout.members.len()],
        };
        for (row, index) in layout.table.rows().chain(next_rows).zip(0..) {
            let up = row.iter().filter(|&&id| is_up[usize::from(id)]).count();
            // A row that is short has lost replicas already.
            let replicas = row.len().max(layout.replicas);
            margins.spare.push(up as i8 - must_keep(replicas) as i8);
            for &member in row {
                margins.rows_of[usize::from(member)].push(index);
            }
        }
        margins
    }

    pub fn holds_any(&self, member: MemberId) -> bool {
        !self.rows_of[usize::from(member)].is_empty()
    }

    pub fn can_lose_any_one(&self) -> bool {
        self.spare.iter().all(|&spare| spare >= 1)
    }

    /// Counts all of `members` as lost, if every row that they are in can bear that.
    pub fn try_lose(&mut self, members: &[MemberId]) -> bool {
        let rows = members
            .iter()
            .flat_map(|&id| &self.rows_of[usize::from(id)]);
        let mut is_safe = true;
        for &row in rows.clone() {
            self.spare[row as usize] -= 1;
            is_safe &= self.spare[row as usize] >= 0;
        }
        if !is_safe {
            for &row in rows {
                self.spare[row as usize] += 1;
            }
        }
        is_safe
    }
}

/// A majority. Two replicas could then lose none, so they keep one.
fn must_keep(replicas: usize) -> usize {
    if replicas == 2 { 1 } else { replicas / 2 + 1 }
}
