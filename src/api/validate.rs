//! Checks a spec as the CRD's rules do. It is for files that never meet an API server, and for
//! what those rules cannot see.

mod callers;
mod exclusive;
mod load;
pub mod messages;
mod placement;
mod problems;
mod routing;

pub use callers::callers;
pub use messages::NAME;
pub use placement::placement;
pub use problems::FieldError;
pub use routing::routing;
