//! Numbers the members for one plan.
//!
//! Members are sorted by domain and then by name. So each domain is a range of ids, and the order
//! of the input cannot change the plan.

use super::error::Error;
use super::random::scramble;
use super::spec::{Candidate, CatchUpCauses, State};
use crate::ring::table::VACANT;
use crate::ring::{Layout, MAX_MEMBERS, Member, MemberId};

/// Every candidate, and every member of the previous layout, under the ids that this plan uses.
///
/// A member is *active* if it can take replicas: it has weight, and is not gone. Active members
/// have the lowest ids.
pub struct MemberIndex {
    members: Vec<Member>,
    states: Vec<State>,
    incarnations: Vec<Option<u64>>,
    catch_up_causes: Vec<CatchUpCauses>,
    /// The members whose weight has become 0 since the previous layout.
    newly_draining: Vec<MemberId>,
    active_count: usize,
    previous_ids: Vec<MemberId>,
    ids_by_name: Vec<MemberId>,
    /// For each tier and member, a number that the members of one domain share.
    domain_ids: Vec<Vec<MemberId>>,
}

impl MemberIndex {
    pub fn new(previous: &Layout, candidates: &[Candidate], tiers: usize) -> Result<Self, Error> {
        let mut all = with_gone_members(previous, candidates);
        for candidate in &mut all {
            candidate.member.domain.resize(tiers, String::new());
        }

        let present = all.iter().filter(|one| one.state != State::Gone).count();
        if present > MAX_MEMBERS || all.len() >= usize::from(VACANT) {
            return Err(Error::TooManyMembers(present));
        }

        all.sort_unstable_by(|left, right| sort_key(left).cmp(&sort_key(right)));
        let mut index = Self::from_sorted(all, tiers);
        if let Some(name) = index.duplicate_name() {
            return Err(Error::DuplicateMember(name.to_owned()));
        }

        let previous_members = previous.members.iter();
        index.previous_ids = previous_members
            .filter_map(|member| index.find(&member.name))
            .collect();
        for (before, &id) in previous.members.iter().zip(&index.previous_ids) {
            if before.weight > 0.0 && index.members[usize::from(id)].weight <= 0.0 {
                index.newly_draining.push(id);
            }
        }
        Ok(index)
    }

    fn from_sorted(sorted: Vec<Candidate>, tiers: usize) -> Self {
        let active_count = sorted.partition_point(is_active);
        let states = sorted.iter().map(|one| one.state).collect();
        let incarnations = sorted.iter().map(|one| one.incarnation).collect();
        let (members, catch_up_causes): (Vec<Member>, _) = sorted
            .into_iter()
            .map(|one| (one.member, one.catch_up))
            .unzip();

        let mut ids_by_name: Vec<MemberId> = (0..members.len() as MemberId).collect();
        ids_by_name.sort_unstable_by_key(|&id| &members[usize::from(id)].name);
        Self {
            domain_ids: domain_ids(&members, tiers),
            members,
            states,
            incarnations,
            catch_up_causes,
            newly_draining: Vec::new(),
            active_count,
            previous_ids: Vec::new(),
            ids_by_name,
        }
    }

    fn duplicate_name(&self) -> Option<&str> {
        let mut neighbours = self.ids_by_name.windows(2);
        let pair = neighbours.find(|pair| self.name(pair[0]) == self.name(pair[1]))?;
        Some(self.name(pair[0]))
    }

    /// How many members there are, active or not.
    pub fn count(&self) -> usize {
        self.members.len()
    }

    pub fn active_count(&self) -> usize {
        self.active_count
    }

    pub fn active(&self) -> &[Member] {
        &self.members[..self.active_count]
    }

    pub fn member(&self, id: MemberId) -> &Member {
        &self.members[usize::from(id)]
    }

    pub fn name(&self, id: MemberId) -> &str {
        &self.member(id).name
    }

    /// Every active member, from one that depends on the partition, so that no member is favoured.
    pub fn active_in_turn(&self, partition: usize) -> impl Iterator<Item = MemberId> + use<> {
        let active = self.active_count;
        (0..active).map(move |offset| ((partition + offset) % active) as MemberId)
    }

    /// A member that is gone may still be running, as in a scale-down.
    pub fn is_reachable(&self, id: MemberId) -> bool {
        self.incarnations[usize::from(id)].is_some()
    }

    /// Whether it is gone, but still runs so that its partitions can be copied.
    pub fn is_leaving(&self, member: MemberId) -> bool {
        self.is_gone(member) && self.is_reachable(member)
    }

    /// Changes when any of these members restarts.
    pub fn incarnation_digest(&self, ids: &[MemberId]) -> u32 {
        let mut digest = 0;
        for &id in ids {
            let incarnation = self.incarnations[usize::from(id)].unwrap_or(0);
            digest = scramble(digest ^ incarnation);
        }
        digest as u32
    }

    pub fn catch_up_causes(&self, id: MemberId) -> &CatchUpCauses {
        &self.catch_up_causes[usize::from(id)]
    }

    pub fn has_begun_to_drain(&self, id: MemberId) -> bool {
        self.newly_draining.contains(&id)
    }

    pub fn state(&self, id: MemberId) -> State {
        self.states[usize::from(id)]
    }

    pub fn is_active(&self, id: MemberId) -> bool {
        usize::from(id) < self.active_count
    }

    pub fn is_up(&self, id: MemberId) -> bool {
        self.state(id) == State::Up
    }

    pub fn is_down(&self, id: MemberId) -> bool {
        self.state(id) == State::Down
    }

    pub fn is_gone(&self, id: MemberId) -> bool {
        self.state(id) == State::Gone
    }

    pub fn all_are_gone(&self) -> bool {
        self.states.iter().all(|&state| state == State::Gone)
    }

    pub fn find(&self, name: &str) -> Option<MemberId> {
        let found = self
            .ids_by_name
            .binary_search_by(|&id| self.name(id).cmp(name));
        found.ok().map(|position| self.ids_by_name[position])
    }

    pub fn ids_by_name(&self) -> &[MemberId] {
        &self.ids_by_name
    }

    /// The id here of each member of the previous layout.
    pub fn previous_ids(&self) -> &[MemberId] {
        &self.previous_ids
    }

    /// Whether these are exactly the members of `previous`, with the same weights and domains.
    pub fn is_unchanged_from(&self, previous: &Layout) -> bool {
        let mut pairs = previous.members.iter().zip(&self.previous_ids);
        self.count() == previous.members.len()
            && pairs.all(|(member, &id)| self.member(id) == member && !self.is_gone(id))
    }

    /// Counts the pairs in a row that share a domain. Lower is better spread.
    ///
    /// Each tier has one byte of the result, so a wider tier outweighs all narrower ones.
    pub fn crowding(&self, row: &[MemberId]) -> u64 {
        let mut crowding = 0;
        for tier in &self.domain_ids {
            let mut pairs = 0;
            for (position, &member) in row.iter().enumerate() {
                let domain = tier[usize::from(member)];
                for &earlier in &row[..position] {
                    pairs += u64::from(tier[usize::from(earlier)] == domain);
                }
            }
            crowding = crowding << 8 | pairs;
        }
        crowding
    }
}

/// The candidates, and then each member of `previous` that is not among them, as gone.
fn with_gone_members(previous: &Layout, candidates: &[Candidate]) -> Vec<Candidate> {
    let mut is_candidate = vec![false; previous.members.len()];
    for candidate in candidates {
        if let Some(position) = previous.index_of(&candidate.member.name) {
            is_candidate[position] = true;
        }
    }

    let mut all = candidates.to_vec();
    for (member, is_candidate) in previous.members.iter().zip(is_candidate) {
        if !is_candidate {
            all.push(Candidate {
                member: member.clone(),
                state: State::Gone,
                incarnation: None,
                catch_up: CatchUpCauses::default(),
            });
        }
    }
    all
}

fn is_active(candidate: &Candidate) -> bool {
    let is_draining = candidate.member.weight <= 0.0;
    candidate.state != State::Gone && !is_draining
}

/// Active members first, then by domain, then by name.
fn sort_key(candidate: &Candidate) -> (bool, &[String], &str) {
    let member = &candidate.member;
    (!is_active(candidate), &member.domain, &member.name)
}

fn domain_ids(members: &[Member], tiers: usize) -> Vec<Vec<MemberId>> {
    let mut by_domain: Vec<usize> = (0..members.len()).collect();
    by_domain.sort_by_key(|&member| &members[member].domain);

    let mut ids = vec![vec![0; members.len()]; tiers];
    for (tier, ids) in ids.iter_mut().enumerate() {
        let path = |member: usize| &members[member].domain[..=tier];
        let domains = by_domain.chunk_by(|&left, &right| path(left) == path(right));
        for (domain_id, domain) in domains.enumerate() {
            for &member in domain {
                ids[member] = domain_id as MemberId;
            }
        }
    }
    ids
}
