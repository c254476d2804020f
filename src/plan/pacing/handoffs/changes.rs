//! What a step records of each partition: that it changed, which guards fence by, and that it may
//! have lost writes.

use crate::plan::model::spec::HandoffSpec;
use crate::ring::handoff::{Handoffs, LastChanges, Loss, LossCause};
use std::collections::{BTreeMap, BTreeSet};

pub struct ChangeLog {
    version: u64,
    changes: Vec<LastChanges>,
    earlier_losses: Vec<Loss>,
    new_losses: BTreeMap<LossCause, BTreeSet<u32>>,
}

impl ChangeLog {
    /// `version` is the one that this step will have.
    pub fn new(stored: &Handoffs, spec: &HandoffSpec, partitions: usize, version: u64) -> Self {
        let mut changes = stored.changes.clone();
        changes.resize(partitions, LastChanges::default());
        let mut earlier_losses = stored.losses.clone();
        earlier_losses.retain(|loss| loss.version > spec.progress.accepted_loss);

        // A source that is added at the end gives no request another key than it had.
        let mut new_losses = BTreeMap::new();
        if !spec.key_sources.starts_with(&stored.key_sources) {
            new_losses.insert(LossCause::KeyChanged, (0..partitions as u32).collect());
        }
        Self {
            version,
            changes,
            earlier_losses,
            new_losses,
        }
    }

    pub fn record_change(&mut self, partition: usize) {
        if !self.has_changed(partition) {
            self.changes[partition].record(self.version);
        }
    }

    /// Whether this step has changed a partition.
    pub fn has_changed(&self, partition: usize) -> bool {
        self.changes[partition].last == self.version
    }

    pub fn record_loss(&mut self, partition: usize, cause: LossCause) {
        let partitions = self.new_losses.entry(cause).or_default();
        partitions.insert(partition as u32);
    }

    pub fn store(self, stored: &mut Handoffs) {
        stored.changes = self.changes;
        stored.losses = self.earlier_losses;
        for (cause, partitions) in self.new_losses {
            stored.losses.push(Loss {
                version: self.version,
                partitions: partitions.into_iter().collect(),
                cause,
            });
        }
    }
}
