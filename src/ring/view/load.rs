//! Where a ring's traffic lands, as the commands and the admin port show it.

use crate::ring::file::Ring;
use crate::ring::layout::Layout;
use crate::ring::load::{HotPartition, MeasuredLoad, Stage};
use serde::Serialize;

#[derive(Serialize)]
pub struct LoadView<'a> {
    /// `None` until the load has been measured.
    pub busiest: Option<MemberLoad<'a>>,
    /// The hottest first.
    pub hot: Vec<HotPartitionView<'a>>,
    pub widened: Vec<usize>,
    /// Traffic has shaped the table, so members are not meant to hold what they are due.
    pub shaped: bool,
}

#[derive(Clone, Copy, Serialize)]
pub struct MemberLoad<'a> {
    pub member: &'a str,
    /// Its requests over its share of them.
    pub load: f64,
}

/// Its figures are in shares: 1 is what the mean member gets.
#[derive(Serialize)]
pub struct HotPartitionView<'a> {
    pub partition: usize,
    pub reads: f64,
    pub writes: f64,
    pub members: Vec<&'a str>,
}

/// `None` for a ring without `load`. The endpoints and the table may be of different moments, so
/// members and partitions that the table lacks are left out.
pub fn load(ring: &Ring) -> Option<LoadView<'_>> {
    let layout = &ring.layout;
    let state = layout.load.as_ref()?;

    let hot = measured(ring).into_iter().flat_map(|load| &load.hot);
    Some(LoadView {
        busiest: busiest(ring),
        hot: hot.filter_map(|hot| hot_partition(layout, hot)).collect(),
        widened: layout.widened_partitions().collect(),
        shaped: state.stage != Stage::Exact,
    })
}

/// A member's requests over its share of them, if that has been measured.
pub fn member_load(ring: &Ring, member: &str) -> Option<f64> {
    measured(ring)?.members.get(member).copied()
}

fn measured(ring: &Ring) -> Option<&MeasuredLoad> {
    ring.layout.load.as_ref()?;
    ring.endpoints.load.as_ref()
}

fn busiest(ring: &Ring) -> Option<MemberLoad<'_>> {
    let loads = ring.layout.members.iter().filter_map(|member| {
        Some(MemberLoad {
            member: &member.name,
            load: member_load(ring, &member.name)?,
        })
    });
    loads.max_by(|left, right| left.load.total_cmp(&right.load))
}

fn hot_partition<'a>(layout: &'a Layout, hot: &HotPartition) -> Option<HotPartitionView<'a>> {
    if hot.partition >= layout.table.partitions() {
        return None;
    }
    let row = layout.table.row(hot.partition);
    Some(HotPartitionView {
        partition: hot.partition,
        reads: hot.reads,
        writes: hot.writes,
        members: row.iter().map(|&member| layout.name_of(member)).collect(),
    })
}
