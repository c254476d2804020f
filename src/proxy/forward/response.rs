//! Turns a member's response, or the failure to get one, into the caller's.

mod body;
mod member_response;
mod refusal;
mod tunnel;

pub use body::ResponseBody;
pub use member_response::MemberResponse;
pub use refusal::check_refusal;

use super::caller::Caller;
use super::context::ForwardContext;
use crate::proxy::message::{ProxyError, Responder};
use http::Response;
use std::rc::Rc;

/// It fails only with a member's reset, which the caller gets in place of a response.
pub fn caller_response(
    outcome: Result<MemberResponse, ProxyError>,
    caller: Caller,
    context: &Rc<ForwardContext>,
    responder: Responder,
) -> Result<Response<ResponseBody>, ProxyError> {
    match outcome.and_then(|response| response.check_upgrade(&caller)) {
        Ok(response) => Ok(response.into_response(caller, context.clone())),
        Err(error) => {
            context.metrics.record_error(error.cause);
            if error.reset.is_some() {
                return Err(error);
            }
            let error = error.for_caller(context.member_names);
            Ok(caller
                .error_response(&error, responder)
                .map(ResponseBody::from_text))
        }
    }
}
