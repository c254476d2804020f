//! Which zone this sidecar and each member are in, for `read: Nearest`.

use crate::ring::layout::{HOSTNAME_LABEL, zone_tier};
use crate::ring::{Layout, Member};

/// What the sidecar has been told of where it runs.
pub struct Location {
    pub zone: Option<String>,
    pub pod: Option<String>,
    pub node: Option<String>,
}

impl Location {
    /// The zone that was given, else that of this pod as a member, else of a member on its node.
    pub fn zone<'a>(&'a self, layout: &'a Layout) -> Option<&'a str> {
        // The downward API gives an empty value for a label that the pod lacks.
        if let Some(zone) = &self.zone
            && !zone.is_empty()
        {
            return Some(zone);
        }
        let own_member = self.pod.as_deref().and_then(|pod| layout.member(pod));
        let member = own_member.or_else(|| self.member_on_same_node(layout))?;
        zone_of(layout, member)
    }

    fn member_on_same_node<'a>(&self, layout: &'a Layout) -> Option<&'a Member> {
        let node = self.node.as_deref()?;
        layout
            .members
            .iter()
            .find(|member| layout.tier_value(member, HOSTNAME_LABEL) == Some(node))
    }
}

pub fn zone_of<'a>(layout: &Layout, member: &'a Member) -> Option<&'a str> {
    let zone = member.domain[zone_tier(&layout.topology)?].as_str();
    (!zone.is_empty()).then_some(zone)
}
