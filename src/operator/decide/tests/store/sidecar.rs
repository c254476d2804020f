//! How a sidecar comes by its ring: from two watches, each of which may be far behind.

use crate::replication::assembly::{RingAssembler, with_newer_endpoints};
use crate::replication::following::{self, SidecarRole};
use crate::ring::{Endpoints, Layout, Millis, Ring};
use std::sync::Arc;

/// All that the two ConfigMaps have held, in order.
#[derive(Default)]
pub struct ConfigMaps {
    pub layouts: Vec<Arc<Layout>>,
    pub endpoints: Vec<Arc<Endpoints>>,
}

/// A place in each of those lists.
#[derive(Clone, Copy)]
pub struct Position {
    pub layout: usize,
    pub endpoints: usize,
}

#[derive(Clone)]
pub struct Sidecar {
    pub ring: Ring,
    pub position: Position,
    /// Its watches bring nothing until then.
    pub silent_until: Millis,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OlderTables {
    Refused,
    Followed,
}

impl ConfigMaps {
    pub fn latest(&self) -> Position {
        Position {
            layout: self.layouts.len() - 1,
            endpoints: self.endpoints.len() - 1,
        }
    }

    pub fn latest_ring(&self) -> Ring {
        let Position { layout, endpoints } = self.latest();
        Ring::new(
            self.layouts[layout].clone(),
            self.endpoints[endpoints].clone(),
        )
    }
}

impl Sidecar {
    pub fn start(stored: &ConfigMaps) -> Self {
        Self {
            ring: stored.latest_ring(),
            position: stored.latest(),
            silent_until: 0,
        }
    }

    pub fn receive(&mut self, stored: &ConfigMaps, position: Position, older: OlderTables) {
        self.position = position;
        let halves = RingAssembler {
            layout: Some(stored.layouts[position.layout].clone()),
            endpoints: Some(stored.endpoints[position.endpoints].clone()),
        };
        let Some(offered) = halves.combine(Some(&self.ring)) else {
            return;
        };
        let verdict = following::check(&self.ring.layout, &offered.layout, SidecarRole::Guard);
        self.ring = if verdict.is_ok() || older == OlderTables::Followed {
            offered
        } else {
            with_newer_endpoints(&self.ring, &offered.endpoints)
        };
    }
}
