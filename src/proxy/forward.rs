//! Forwards a request to one member, and streams the response back. The router and the guard both
//! use it: they decide who gets a request, and this layer decides when it is safe to send it again.

mod attempt;
mod context;
mod exchange;
mod expiry;
mod failure;
mod guard_error;
mod request;
mod response;
mod response_body;
pub mod retry;
mod retry_budget;
mod timeout;

pub use attempt::send;
pub use context::ForwardContext;
pub use exchange::Exchange;
pub use expiry::{ChosenAs, Expiry};
pub use failure::Failure;
pub use request::RoutedBy;
pub use response::{Caller, MemberResponse};
pub use response_body::ResponseBody;
pub use timeout::send_with_timeout;
