//! Who gets a write under one version of the ring.

use super::action::Error;
use crate::replication::voters::{
    check_enough_up, is_up, may_write_alone, needs_whole_row, voters,
};
use crate::ring::routing::{Failover, Write};
use crate::ring::table::contains;
use crate::ring::{MemberId, Ring, Row};

pub struct Recipients {
    /// Those whose answers count toward accepting the write, in the row's order. All are up.
    pub voters: Row,
    /// How many voters must answer alike.
    pub needed: usize,
    /// Those that get the write once it is accepted. All can be sent to.
    pub followers: Vec<MemberId>,
    /// Those at which an accepted write must succeed. They may be voters or followers, or down.
    pub required: Vec<MemberId>,
}

impl Recipients {
    /// Under `write: Primary`, the write fails over from the members in `unreachable`, and if it
    /// can from those in `passed_over`.
    pub fn of(
        ring: &Ring,
        partition: usize,
        passed_over: &[MemberId],
        unreachable: &[MemberId],
    ) -> Self {
        let mut recipients = match ring.write_of(partition) {
            Write::Primary => Self {
                voters: Row::from_iter(acting_primary(ring, partition, passed_over, unreachable)),
                needed: 1,
                followers: Vec::new(),
                required: Vec::new(),
            },
            mode => Self::replicas(ring, partition, mode),
        };
        for &newcomer in ring.layout.newcomers(partition) {
            recipients.required.push(newcomer);
            if is_up(ring, newcomer) && recipients.all().all(|member| member != newcomer) {
                recipients.followers.push(newcomer);
            }
        }
        recipients
    }

    fn replicas(ring: &Ring, partition: usize, mode: Write) -> Self {
        let row = ring.layout.table.row(partition);
        let all_voters = voters(ring, partition, row, mode);
        let is_live = |&member: &MemberId| is_up(ring, member);
        let voters: Row = all_voters.iter().copied().filter(is_live).collect();

        let follows = |member: &MemberId| is_live(member) || is_returning(ring, *member);
        let others = Row::difference(row, &voters);
        let followers = others.iter().copied().filter(follows).collect();

        let (needed, required) = if needs_whole_row(mode, row) {
            let refilling = Row::difference(row, &all_voters);
            (all_voters.len().max(1), refilling.to_vec())
        } else {
            (mode.needed(row.len()), Vec::new())
        };
        Self {
            voters,
            needed,
            followers,
            required,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = MemberId> {
        self.voters.iter().chain(&self.followers).copied()
    }

    /// Fails if the write cannot succeed, whatever the members answer.
    pub fn check(&self, ring: &Ring) -> Result<(), Error> {
        check_enough_up(self.voters.len(), self.needed)?;
        match self.required.iter().find(|&&member| !is_up(ring, member)) {
            Some(&down) => Err(Error::RequiredMemberDown(
                ring.layout.name_of(down).to_owned(),
            )),
            None => Ok(()),
        }
    }
}

fn acting_primary(
    ring: &Ring,
    partition: usize,
    passed_over: &[MemberId],
    unreachable: &[MemberId],
) -> Option<MemberId> {
    let row = ring.layout.table.row(partition);
    let eligible = match ring.endpoints.routing.failover {
        Failover::None => row.get(..1)?,
        Failover::Replicas | Failover::Anywhere => row,
    };
    let mut candidates = eligible.iter().copied().filter(|&member| {
        is_up(ring, member)
            && may_write_alone(ring, partition, member)
            && !contains(unreachable, member)
    });
    let is_in_reach = |&member: &MemberId| !contains(passed_over, member);
    let first_in_reach = candidates.clone().find(is_in_reach);
    first_in_reach.or_else(|| candidates.next())
}

/// It still counts as down, but must miss no write that comes after the start of its catch-up. The
/// table may already show the end of that, if the endpoints lag.
fn is_returning(ring: &Ring, member: MemberId) -> bool {
    let endpoint = ring.endpoints.member(ring.layout.name_of(member));
    endpoint.is_some_and(|endpoint| endpoint.returning && endpoint.address.is_some())
}
