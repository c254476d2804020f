//! Which members to ask what, for a published ring.

use crate::api::spec::Handoff as HandoffSettings;
use crate::ring::{Layout, MemberId, Ring};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct WantedPoll {
    pub member: String,
    pub question: Question,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    /// Does its guard have the version that something waits for?
    Confirmation(CopyEnd),
    /// Has its application copied? It is asked at `handoff.path`.
    Copy { path: String },
    /// Does the guard in this pod answer, and does its application take writes?
    Health { instance: String },
}

/// What ends a copy.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CopyEnd {
    Answer,
    Timer,
}

pub fn polls(ring: &Ring, settings: &HandoffSettings) -> BTreeSet<WantedPoll> {
    let layout = &ring.layout;
    let mut polls = BTreeSet::new();
    let mut add = |member: &str, question| {
        let member = member.to_owned();
        polls.insert(WantedPoll { member, question });
    };

    let copy_end = match settings.path {
        Some(_) => CopyEnd::Answer,
        None => CopyEnd::Timer,
    };
    for member in awaited_versions(layout, copy_end).into_keys() {
        add(member, Question::Confirmation(copy_end));
    }

    if let Some(path) = &settings.path {
        let all = layout.handoffs_and_catch_ups();
        let copying = all.filter(|handoff| handoff.copy.is_some());
        for member in names(layout, copying.flat_map(|handoff| &handoff.newcomers)) {
            add(member, Question::Copy { path: path.clone() });
        }
    }

    let open = layout.open_handoffs().iter();
    let newcomers = names(layout, open.flat_map(|handoff| &handoff.newcomers));
    for endpoint in &ring.endpoints.members {
        if endpoint.is_leaving() || newcomers.contains(endpoint.name.as_str()) {
            let instance = endpoint.instance.clone();
            add(&endpoint.name, Question::Health { instance });
        }
    }
    polls
}

/// For each member whose guard is waited for, the latest version that it has to confirm.
pub fn awaited_versions(layout: &Layout, copy_end: CopyEnd) -> BTreeMap<&str, u64> {
    let mut awaited = BTreeMap::new();
    let mut add = |name, version: u64| {
        let latest = awaited.entry(name).or_insert(version);
        *latest = version.max(*latest);
    };

    for handoff in layout.handoffs_and_catch_ups() {
        let (newcomers, version) = match handoff.copy {
            None => (&[][..], handoff.began_in_version),
            Some(copy) if copy_end == CopyEnd::Timer && copy.timer.is_none() => {
                (&handoff.newcomers[..], copy.version)
            }
            Some(_) => continue,
        };
        for &member in handoff.sources.iter().chain(newcomers) {
            add(layout.name_of(member), version);
        }
    }
    for (name, start) in layout.handoffs.iter().flat_map(|it| &it.catch_up_starts) {
        if let Some(version) = start.unconfirmed {
            add(name, version);
        }
    }
    awaited
}

/// The latest version that lets `member` start a copy whose timer has yet to start.
pub fn untimed_copy_version(layout: &Layout, member: &str) -> Option<u64> {
    let member = layout.index_of(member)? as MemberId;
    let handoffs = layout.open_handoffs().iter();
    let gains = handoffs.filter(|handoff| handoff.newcomers.contains(&member));
    let copies = gains.filter_map(|handoff| handoff.copy);
    let untimed = copies.filter(|copy| copy.timer.is_none());
    untimed.map(|copy| copy.version).max()
}

fn names<'a>(layout: &'a Layout, ids: impl Iterator<Item = &'a MemberId>) -> BTreeSet<&'a str> {
    ids.map(|&id| layout.name_of(id)).collect()
}
