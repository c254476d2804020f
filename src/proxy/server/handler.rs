//! What answers a connection's requests.

use crate::proxy::forward::ResponseBody;
use crate::proxy::guard::Guard;
use crate::proxy::message::{ActiveRequest, IncomingBody, ProxyError};
use crate::proxy::route::Router;
use futures::future::Either;
use http::{Request, Response};
use std::net::IpAddr;
use std::rc::Rc;

#[derive(Clone)]
pub enum Handler {
    Router { router: Rc<Router>, peer: IpAddr },
    Guard(Rc<Guard>),
}

impl Handler {
    pub fn handle(
        &self,
        request: Request<IncomingBody>,
        active_request: ActiveRequest,
    ) -> impl Future<Output = Result<Response<ResponseBody>, ProxyError>> + use<> {
        match self {
            Self::Router { router, peer } => {
                Either::Left(router.clone().handle(request, *peer, active_request))
            }
            // Boxed, or its size would be paid on the router's requests too.
            Self::Guard(guard) => {
                Either::Right(Box::pin(guard.clone().handle(request, active_request)))
            }
        }
    }
}
