//! Numbers the members for one plan, so that each domain is a range and input order cannot matter.

use super::{Candidate, Error, State};
use crate::ring::{Layout, MAX_MEMBERS, Member, MemberId, Table, table::VACANT};

pub struct Seats {
    /// Those that can take replicas come first, by domain and name; then those that drain or are gone.
    pub members: Vec<Member>,
    pub states: Vec<State>,
    /// How many can take replicas.
    pub active: usize,
    /// The seat of each member of the previous layout.
    pub of_previous: Vec<MemberId>,
    incarnations: Vec<Option<u64>>,
    by_name: Vec<MemberId>,
    /// For each tier, a number that members of one domain share.
    domain_ids: Vec<Vec<MemberId>>,
}

impl Seats {
    pub fn new(previous: &Layout, candidates: &[Candidate], tiers: usize) -> Result<Self, Error> {
        let mut listed = vec![false; previous.members.len()];
        candidates
            .iter()
            .filter_map(|c| previous.position(&c.member.name))
            .for_each(|at| listed[at] = true);
        let unlisted = previous
            .members
            .iter()
            .zip(listed)
            .filter(|(_, listed)| !listed);
        let gone = unlisted.map(|(member, _)| Candidate {
            member: member.clone(),
            state: State::Gone,
            incarnation: None,
        });
        let mut seated: Vec<Candidate> = candidates.iter().cloned().chain(gone).collect();
        seated
            .iter_mut()
            .for_each(|seat| seat.member.domain.resize(tiers, String::new()));

        let present = seated
            .iter()
            .filter(|seat| seat.state != State::Gone)
            .count();
        if present > MAX_MEMBERS || seated.len() >= usize::from(VACANT) {
            return Err(Error::TooManyMembers(present));
        }
        let idle = |seat: &Candidate| seat.state == State::Gone || seat.member.weight <= 0.0;
        seated.sort_unstable_by(|a, b| {
            (idle(a), &a.member.domain, &a.member.name).cmp(&(
                idle(b),
                &b.member.domain,
                &b.member.name,
            ))
        });
        let active = seated.partition_point(|seat| !idle(seat));
        let (members, states, incarnations): (Vec<Member>, Vec<State>, Vec<Option<u64>>) = seated
            .into_iter()
            .map(|seat| (seat.member, seat.state, seat.incarnation))
            .collect();

        let mut by_name: Vec<MemberId> = (0..members.len() as MemberId).collect();
        by_name.sort_unstable_by_key(|&seat| &members[usize::from(seat)].name);
        let domain_ids = domain_ids(&members, tiers);
        let mut seats = Self {
            members,
            states,
            incarnations,
            active,
            of_previous: Vec::new(),
            by_name,
            domain_ids,
        };
        if let Some(pair) = seats
            .by_name
            .windows(2)
            .find(|pair| seats.name(pair[0]) == seats.name(pair[1]))
        {
            return Err(Error::DuplicateMember(seats.name(pair[0]).to_owned()));
        }
        seats.of_previous = previous
            .members
            .iter()
            .filter_map(|member| seats.find(&member.name))
            .collect();
        Ok(seats)
    }

    pub fn name(&self, seat: MemberId) -> &str {
        &self.members[usize::from(seat)].name
    }

    pub fn state(&self, seat: MemberId) -> State {
        self.states[usize::from(seat)]
    }

    pub fn incarnation(&self, seat: MemberId) -> Option<u64> {
        self.incarnations[usize::from(seat)]
    }

    /// Whether these are exactly the members of `previous`, with the same weights and domains.
    pub fn are_those_of(&self, previous: &Layout) -> bool {
        let same = |(member, &seat): (&Member, &MemberId)| {
            self.members[usize::from(seat)] == *member && self.state(seat) != State::Gone
        };
        self.members.len() == previous.members.len()
            && previous.members.iter().zip(&self.of_previous).all(same)
    }

    pub fn find(&self, name: &str) -> Option<MemberId> {
        self.by_name
            .binary_search_by(|&seat| self.name(seat).cmp(name))
            .ok()
            .map(|at| self.by_name[at])
    }

    pub fn by_name(&self) -> &[MemberId] {
        &self.by_name
    }

    pub fn weights(&self) -> Vec<f64> {
        self.members[..self.active]
            .iter()
            .map(|member| member.weight)
            .collect()
    }

    /// The pairs in a row that share a domain, with wider tiers counting for more than all narrower ones.
    pub fn crowding(&self, row: &[MemberId]) -> u64 {
        self.domain_ids.iter().fold(0, |wider, ids| {
            let domain = |seat: &MemberId| ids[usize::from(*seat)];
            let pairs = (1..row.len()).map(|at| {
                row[..at]
                    .iter()
                    .filter(|&x| domain(x) == domain(&row[at]))
                    .count()
            });
            wider << 8 | pairs.sum::<usize>() as u64
        })
    }

    /// The members to store with `table`, and each seat's index among them. The gone stay while they hold anything.
    pub fn stored_members(&self, table: &Table) -> (Vec<Member>, Vec<MemberId>) {
        let held = table.replica_counts(self.members.len());
        let mut ids = vec![VACANT; self.members.len()];
        let mut members = Vec::with_capacity(self.members.len());
        for seat in self.by_name.iter().map(|&seat| usize::from(seat)) {
            if self.states[seat] != State::Gone || held[seat] > 0 {
                ids[seat] = members.len() as MemberId;
                members.push(self.members[seat].clone());
            }
        }
        (members, ids)
    }
}

fn domain_ids(members: &[Member], tiers: usize) -> Vec<Vec<MemberId>> {
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by_key(|&seat| &members[seat].domain);
    let ids_at = |tier: usize| {
        let mut ids = vec![0; members.len()];
        let domains =
            order.chunk_by(|&a, &b| members[a].domain[..=tier] == members[b].domain[..=tier]);
        for (id, domain) in domains.enumerate() {
            domain.iter().for_each(|&seat| ids[seat] = id as MemberId);
        }
        ids
    };
    (0..tiers).map(ids_at).collect()
}
