//! Combines a ring's layout and endpoints, which arrive on separate watches and in either order.

use crate::ring::{Endpoints, Layout, Ring};
use std::sync::Arc;

/// The newest of each that could be read.
#[derive(Default)]
pub struct RingAssembler {
    pub layout: Option<Arc<Layout>>,
    pub endpoints: Option<Arc<Endpoints>>,
}

impl RingAssembler {
    /// The ring to route on next, or `None` to stay with the one in use.
    pub fn combine(&self, in_use: Option<&Ring>) -> Option<Ring> {
        let layout = self.layout.as_ref()?;
        let endpoints = self.endpoints.as_ref()?;
        // A table with another id is of no use with these endpoints.
        let fallback = in_use.filter(|ring| ring.layout.id == endpoints.id);

        let can_use_both = !is_ahead_of(layout, endpoints) || fallback.is_none();
        if layout.id == endpoints.id && can_use_both {
            return Some(Ring::new(layout.clone(), endpoints.clone()));
        }
        // One half is ahead of the other.
        Some(with_newer_endpoints(fallback?, endpoints))
    }
}

/// Whether a table names a member, or a member's return, that the endpoints do not show yet. Writes
/// that it routes would then miss a member that counts on getting them.
fn is_ahead_of(layout: &Layout, endpoints: &Endpoints) -> bool {
    let handoffs = layout.handoffs.as_ref();
    layout.members.iter().any(|member| {
        let Some(endpoint) = endpoints.member(&member.name) else {
            return true;
        };
        let start = handoffs.and_then(|handoffs| handoffs.catch_up_starts.get(&member.name));
        start.is_some_and(|start| start.returned_at > endpoint.returned_at)
    })
}

/// The same table with newer endpoints. A member that those no longer list keeps what was known.
pub fn with_newer_endpoints(ring: &Ring, newer: &Endpoints) -> Ring {
    let unlisted = ring
        .layout
        .members
        .iter()
        .filter(|member| newer.member(&member.name).is_none())
        .filter_map(|member| ring.endpoints.member(&member.name));
    let mut members: Vec<_> = newer.members.iter().chain(unlisted).cloned().collect();
    members.sort_by(|left, right| left.name.cmp(&right.name));
    Ring::new(
        ring.layout.clone(),
        Endpoints {
            members,
            ..newer.clone()
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::{Endpoint, Member};

    fn layout(id: &str, version: u64, names: &[&str]) -> Layout {
        let member = |&name: &&str| Member {
            name: name.into(),
            ..Member::default()
        };
        Layout {
            version,
            members: names.iter().map(member).collect(),
            ..Layout::empty("cache", id)
        }
    }

    fn endpoints(id: &str, names: &[&str]) -> Endpoints {
        let endpoint = |&name: &&str| Endpoint {
            name: name.into(),
            ..Endpoint::default()
        };
        Endpoints {
            id: id.into(),
            members: names.iter().map(endpoint).collect(),
            ..Endpoints::default()
        }
    }

    /// Combines two halves while version 1 of ring `x`, with members `a` and `b`, is in use.
    fn combine(new_layout: Layout, new_endpoints: Endpoints) -> Option<Ring> {
        let first = RingAssembler {
            layout: Some(layout("x", 1, &["a", "b"]).into()),
            endpoints: Some(endpoints("x", &["a", "b"]).into()),
        };
        let in_use = first.combine(None).unwrap();
        let halves = RingAssembler {
            layout: Some(new_layout.into()),
            endpoints: Some(new_endpoints.into()),
        };
        halves.combine(Some(&in_use))
    }

    #[test]
    fn a_table_that_is_ahead_waits_for_its_endpoints() {
        let ahead = combine(layout("x", 2, &["a", "c"]), endpoints("x", &["a", "b"]));
        assert_eq!(ahead.unwrap().version(), 1);

        let in_step = combine(layout("x", 2, &["a", "c"]), endpoints("x", &["a", "c"]));
        assert_eq!(in_step.unwrap().version(), 2);
    }

    #[test]
    fn a_table_with_a_catch_up_waits_for_the_endpoints_that_show_the_return() {
        let mut next = layout("x", 2, &["a", "b"]);
        let starts = &mut next.handoffs.get_or_insert_default().catch_up_starts;
        starts.entry("a".into()).or_default().returned_at = Some(7);
        let mut shown = endpoints("x", &["a", "b"]);
        assert_eq!(combine(next.clone(), shown.clone()).unwrap().version(), 1);

        shown.members[0].returned_at = Some(7);
        assert_eq!(combine(next, shown).unwrap().version(), 2);
    }

    #[test]
    fn endpoints_that_are_ahead_keep_the_members_of_the_table_in_use() {
        let ring = combine(layout("x", 1, &["a", "b"]), endpoints("x", &["a", "c"]));
        assert!(ring.unwrap().endpoints.member("b").is_some());
    }

    #[test]
    fn a_ring_with_a_new_id_is_used_once_both_halves_have_it() {
        assert!(combine(layout("x", 1, &["a", "b"]), endpoints("y", &["a"])).is_none());

        let ring = combine(layout("y", 1, &["a"]), endpoints("y", &["a"]));
        assert_eq!(ring.unwrap().layout.id, "y");
    }
}
