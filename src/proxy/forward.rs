//! Forwards a request to one member, and streams the response back. The router and the guard both
//! use it: they decide who gets a request, and this layer decides when it is safe to send it again.

mod attempt;
mod caller;
mod context;
mod exchange;
mod expiry;
mod failure;
mod guard_error;
mod request;
mod response;
pub mod retry;
mod retry_budget;
mod target;
mod wait;

pub use attempt::send;
pub use caller::Caller;
pub use context::ForwardContext;
pub use exchange::Exchange;
pub use expiry::{Assignment, ChosenAs, Expiry};
pub use failure::{Failure, Processed, Retry};
pub use guard_error::read_report;
pub use request::RoutedBy;
pub use response::{MemberResponse, ResponseBody, caller_response, check_refusal};
pub use target::Target;
