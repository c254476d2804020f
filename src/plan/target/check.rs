//! Checks a target against its requirements, so that a bug in a strategy publishes nothing.

use crate::plan::model::error::Error;
use crate::plan::shares::quota::Quota;
use crate::plan::shares::requirements::Requirements;
use crate::ring::Table;

/// Every member must be within one replica of its share.
pub fn shares(table: &Table, shares: &[f64]) -> Result<(), Error> {
    let counts = table.replica_counts(shares.len());
    for (held, &share) in counts.into_iter().zip(shares) {
        if !Quota::around(share).contains(held) {
            let fault = format!("a member holds {held} replicas, and is due {share}");
            return Err(Error::Unsound(fault));
        }
    }
    Ok(())
}

/// Every row must be valid under the spread that it is held to.
pub fn spread(table: &Table, requirements: &Requirements) -> Result<(), Error> {
    spread_of(0..table.partitions(), table, requirements)
}

/// The same, for some rows. A widened row must start with a valid one.
pub fn spread_of(
    partitions: impl Iterator<Item = usize>,
    table: &Table,
    requirements: &Requirements,
) -> Result<(), Error> {
    let mut builders = requirements.row_builders();
    for partition in partitions {
        let row = requirements.strict.without_extras(table.row(partition));
        if !builders.for_partition(partition).is_valid(row) {
            let fault = format!("partition {partition} is badly spread");
            return Err(Error::Unsound(fault));
        }
    }
    Ok(())
}
