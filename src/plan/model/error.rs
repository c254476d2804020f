//! Why no plan could be made.

use crate::ring::MAX_MEMBERS;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("there are {0} members, and a ring holds at most {MAX_MEMBERS}")]
    TooManyMembers(usize),
    #[error("two members are named {0}")]
    DuplicateMember(String),
    /// The planner checks each result before it returns it.
    #[error(
        "the plan failed its own check ({0}); this is a bug in Ringway, and nothing was changed"
    )]
    Unsound(String),
}
