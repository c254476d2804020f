//! The one ConfigMap, with the two things that the protocol needs of it: reads are consistent, and
//! a write names the version that it replaces.

use crate::ownership::assigner::Stored;
use crate::ring::owners::Owners;
use std::rc::Rc;

#[derive(Clone)]
pub struct Map {
    pub uid: String,
    pub version: u64,
    pub owners: Rc<Owners>,
    pub is_restored: bool,
}

#[derive(Default)]
pub struct ApiServer {
    pub map: Option<Map>,
    last_version: u64,
}

impl Map {
    pub fn valid_owners(&self) -> Option<&Owners> {
        (self.owners.uid == self.uid && !self.is_restored).then_some(&self.owners)
    }

    pub fn to_stored(&self) -> Stored {
        match self.valid_owners() {
            Some(owners) => Stored::Valid(owners.clone()),
            None => Stored::Void {
                uid: self.uid.clone(),
                owners: Some(Owners::clone(&self.owners)),
            },
        }
    }
}

impl ApiServer {
    pub fn version(&self) -> Option<u64> {
        Some(self.map.as_ref()?.version)
    }

    /// Creates the ConfigMap if there is none, and otherwise keeps its UID.
    pub fn put(&mut self, owners: Rc<Owners>, is_restored: bool) {
        self.last_version += 1;
        let uid = self.map.take().map(|map| map.uid);
        self.map = Some(Map {
            uid: uid.unwrap_or_else(|| format!("uid-{}", self.last_version)),
            version: self.last_version,
            owners,
            is_restored,
        });
    }
}
