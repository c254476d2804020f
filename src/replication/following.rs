//! Decides whether a sidecar follows a table that it has been offered.

use crate::ring::Layout;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SidecarRole {
    Caller,
    /// It also guards a member.
    Guard,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("the table has gone back from version {in_use} to {offered}")]
    Older { in_use: u64, offered: u64 },
    #[error("version {0} of the table has come again, with other contents")]
    Rewritten(u64),
}

/// Where data is at stake, a table never goes back under one id. An older one would tell members to
/// drop what they have gained since, and would let in requests that were fenced off.
pub fn check(in_use: &Layout, offered: &Layout, role: SidecarRole) -> Result<(), Refusal> {
    let keeps_data = role == SidecarRole::Guard || in_use.handoffs.is_some();
    if !keeps_data || offered.id != in_use.id {
        return Ok(());
    }
    if offered.version < in_use.version {
        return Err(Refusal::Older {
            in_use: in_use.version,
            offered: offered.version,
        });
    }
    if offered.version == in_use.version && offered != in_use {
        return Err(Refusal::Rewritten(offered.version));
    }
    Ok(())
}
