//! Which of a row's members take a partition's requests, under each `read` and `write`.

use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::shaping::Shaping;
use crate::plan::model::spec::Spec;
use crate::plan::model::traffic::Traffic;
use crate::ring::layout::zone_tier;
use crate::ring::routing::{Read, Write};
use crate::ring::{MemberId, Row};

/// A member's *part* of a partition is the number of its requests that the member takes.
pub struct RequestModel<'a> {
    pub traffic: &'a Traffic,
    pub replicas: usize,
    /// `None` unless a row can be widened.
    pub max_replicas: Option<usize>,
    /// The requests that the mean member takes, with no row widened.
    pub mean_share: f64,
    pub mean_reads: f64,
    pub mean_writes: f64,
    read: Read,
    write: Write,
    /// By member: its zone, if reads come from there.
    zones: Vec<Option<CallerZone>>,
}

#[derive(Clone, Copy, PartialEq)]
struct CallerZone {
    index: usize,
    /// The fraction of all reads. Each partition's are taken to come from the zones alike.
    reads: f64,
}

impl<'a> RequestModel<'a> {
    /// `None` if the traffic is not known, or has nowhere to go.
    pub fn new(shaping: &Shaping<'a>, members: &MemberIndex, spec: &Spec) -> Option<Self> {
        let traffic = shaping.traffic.filter(|_| members.active_count() > 0)?;
        Some(Self::of(traffic, shaping, members, spec))
    }

    fn of(traffic: &'a Traffic, shaping: &Shaping<'a>, members: &MemberIndex, spec: &Spec) -> Self {
        let (read, write) = (shaping.spec.read, shaping.spec.write);
        let reads: f64 = traffic.reads.iter().sum();
        let writes: f64 = traffic.writes.iter().sum();

        let row_length = spec.replicas.min(members.active_count()) as f64;
        let read_copies = if read == Read::Quorum {
            row_length
        } else {
            1.0
        };
        let write_copies = if write == Write::Primary {
            1.0
        } else {
            row_length
        };
        let total = reads * read_copies + writes * write_copies;
        Self {
            traffic,
            replicas: spec.replicas,
            max_replicas: shaping.max_replicas,
            mean_share: total / members.active_count() as f64,
            mean_reads: reads / traffic.partitions() as f64,
            mean_writes: writes / traffic.partitions() as f64,
            read,
            write,
            zones: caller_zones(traffic, members, spec),
        }
    }

    /// The same for the latest counts, if they clearly differ from the estimate.
    pub fn for_latest(
        &self,
        shaping: &Shaping<'a>,
        members: &MemberIndex,
        spec: &Spec,
    ) -> Option<Self> {
        Some(Self::of(
            self.traffic.latest.as_deref()?,
            shaping,
            members,
            spec,
        ))
    }

    /// Calls `take` with each member of `row` that requests may go to, and its part.
    #[inline]
    pub fn parts(&self, partition: usize, row: &[MemberId], take: impl FnMut(MemberId, f64)) {
        self.parts_under(self.read_of(row), partition, row, take);
    }

    /// The same, where only the members in `live` are up.
    pub fn parts_after_failover(
        &self,
        partition: usize,
        row: &[MemberId],
        live: &Row,
        take: impl FnMut(MemberId, f64),
    ) {
        self.parts_under(self.read_of(row), partition, live, take);
    }

    pub fn part_of(&self, partition: usize, row: &[MemberId], member: MemberId) -> f64 {
        let position = row.iter().position(|&holder| holder == member);
        position.map_or(0.0, |position| {
            self.part_at(self.read_of(row), partition, row, position)
        })
    }

    /// The reads in a member's part.
    pub fn reads_of(&self, partition: usize, row: &[MemberId], member: MemberId) -> f64 {
        let position = row.iter().position(|&holder| holder == member);
        position.map_or(0.0, |position| {
            self.traffic.reads[partition] * self.read_fraction(self.read_of(row), row, position)
        })
    }

    /// The most of a partition's reads that any one member of `row` takes.
    pub fn most_reads(&self, partition: usize, row: &[MemberId]) -> f64 {
        let read = self.read_of(row);
        let fractions = (0..row.len()).map(|position| self.read_fraction(read, row, position));
        self.traffic.reads[partition] * fractions.fold(0.0, f64::max)
    }

    /// The writes that one more member in a partition's row would take.
    pub fn writes_to_extra_member(&self, partition: usize) -> f64 {
        match self.write {
            Write::Primary => 0.0,
            Write::Quorum | Write::All => self.traffic.writes[partition],
        }
    }

    pub fn is_widened(&self, row: &[MemberId]) -> bool {
        self.max_replicas.is_some() && row.len() > self.replicas
    }

    /// A widened row shares its reads evenly, as any row does under `LeastLoaded`.
    #[inline]
    fn read_of(&self, row: &[MemberId]) -> Read {
        if self.is_widened(row) {
            Read::LeastLoaded
        } else {
            self.read
        }
    }

    #[inline(always)]
    fn parts_under(
        &self,
        read: Read,
        partition: usize,
        row: &[MemberId],
        mut take: impl FnMut(MemberId, f64),
    ) {
        if read == Read::Primary && self.write == Write::Primary {
            if let Some(&primary) = row.first() {
                take(primary, self.traffic.of(partition));
            }
            return;
        }
        for (position, &member) in row.iter().enumerate() {
            take(member, self.part_at(read, partition, row, position));
        }
    }

    #[inline(always)]
    fn part_at(&self, read: Read, partition: usize, row: &[MemberId], position: usize) -> f64 {
        let reads = self.traffic.reads[partition] * self.read_fraction(read, row, position);
        if position == 0 {
            reads + self.traffic.writes[partition]
        } else {
            reads + self.writes_to_extra_member(partition)
        }
    }

    #[inline]
    fn read_fraction(&self, read: Read, row: &[MemberId], position: usize) -> f64 {
        match read {
            Read::Primary => f64::from(position == 0),
            Read::Quorum => 1.0,
            Read::LeastLoaded => 1.0 / row.len() as f64,
            Read::Nearest if position > 0 => self.reads_from_own_zone(row, position),
            // The primary also takes the reads of every zone that has no replica.
            Read::Nearest => {
                let others = (1..row.len()).map(|other| self.reads_from_own_zone(row, other));
                (1.0 - others.sum::<f64>()).max(0.0)
            }
        }
    }

    /// A zone's reads go to the first of the row that is in it.
    fn reads_from_own_zone(&self, row: &[MemberId], position: usize) -> f64 {
        let zone_of = |&member: &MemberId| self.zones[usize::from(member)];
        let zone = zone_of(&row[position]);
        let is_first = !row[..position]
            .iter()
            .any(|earlier| zone_of(earlier) == zone);
        zone.filter(|_| is_first).map_or(0.0, |zone| zone.reads)
    }
}

fn caller_zones(traffic: &Traffic, members: &MemberIndex, spec: &Spec) -> Vec<Option<CallerZone>> {
    let names: Vec<&String> = traffic.reads_by_zone.keys().collect();
    let all_reads: f64 = traffic.reads_by_zone.values().sum();
    let zone_of = |member: MemberId| {
        let name = &members.member(member).domain[zone_tier(&spec.topology)?];
        let index = names.binary_search(&name).ok()?;
        let reads = traffic.reads_by_zone[name];
        (!name.is_empty() && reads > 0.0).then(|| CallerZone {
            index,
            reads: reads / all_reads,
        })
    };
    (0..members.count() as MemberId).map(zone_of).collect()
}
