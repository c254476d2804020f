//! The annotation by which a person says that the losses up to a version have been dealt with.

use crate::ring::{HIGHEST_CLAIMED_VERSION, Layout};

/// On a Ring, as `ID-VERSION`. It names the table's id, so that it does not outlive a rebuild.
pub const ANNOTATION: &str = "ringway.dev/accept-loss";

/// The version up to which a table's losses are accepted, or what is wrong with the value.
pub fn parse(value: &str, layout: &Layout) -> Result<u64, &'static str> {
    let (id, version) = split(value).ok_or("it is not of the form ID-VERSION")?;
    if id != layout.id {
        Err("it names another table's id")
    } else if version > layout.version {
        Err("the table has not reached that version")
    } else {
        Ok(version)
    }
}

/// The version that a value names for the table `id`, or 0. A restored table must go above it, or
/// the old value would accept the restore's loss as well.
pub fn named_version(value: Option<&str>, id: &str) -> u64 {
    match value.and_then(split) {
        Some((named_id, version)) if named_id == id && version <= HIGHEST_CLAIMED_VERSION => {
            version
        }
        _ => 0,
    }
}

fn split(value: &str) -> Option<(&str, u64)> {
    // It is copied from a message, in which a full stop may follow it.
    let (id, version) = value.trim_end_matches('.').rsplit_once('-')?;
    Some((id, version.parse().ok()?))
}
