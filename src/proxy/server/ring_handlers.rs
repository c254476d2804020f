//! One worker's router and guard for one ring.

use super::handler::Handler;
use super::rings::Port;
use super::shared::{Shared, SharedRing};
use super::stream::StreamContext;
use crate::proxy::forward::ForwardContext;
use crate::proxy::guard::Guard;
use crate::proxy::route::{AccessLog, Gateway, Intake, Router};
use crate::proxy::state::WorkerRing;
use crate::proxy::upstream::Pool;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

pub struct RingHandlers {
    pub ring: Rc<WorkerRing>,
    pub stream_context: Arc<StreamContext>,
    router: Rc<Router>,
    guard: Option<Rc<Guard>>,
}

impl RingHandlers {
    pub fn new(shared: &Shared, shared_ring: &SharedRing, worker: usize) -> Self {
        let options = &shared.options;
        let ring = Rc::new(WorkerRing::new(shared_ring.current.clone()));
        let context = Rc::new(ForwardContext::new(
            shared_ring.metrics.clone(),
            shared.memory.clone(),
            shared_ring.current.clone(),
            options.drain_time(),
            options.member_names(),
        ));

        let intake = Intake {
            worker,
            ring: ring.clone(),
            no_ring_error: shared_ring.source.no_ring_error(),
            context: context.clone(),
            cookie_attributes: options.cookie_attributes.clone(),
            gateway: options.gateway.then(|| Gateway {
                member_names: options.member_names(),
                is_terminating: shared.is_terminating.clone(),
            }),
        };
        let router = Rc::new(Router {
            intake,
            background: shared.background.clone(),
            access_log: if options.access_log {
                AccessLog::On
            } else {
                AccessLog::Off
            },
        });
        let guard = shared_ring.application.clone().map(|application| {
            Rc::new(Guard {
                ring: ring.clone(),
                fence: shared_ring.fence.clone(),
                lease: shared_ring.lease.clone(),
                newcomer_health: shared.newcomer_health.clone(),
                application: Rc::new(Pool::new(application)),
                context,
            })
        });
        let stream_context = Arc::new(StreamContext {
            header_timeout: options.header_timeout,
            metrics: shared_ring.metrics.clone(),
            background: shared.background.clone(),
        });
        Self {
            ring,
            stream_context,
            router,
            guard,
        }
    }

    /// What serves a connection from `peer` to `port`.
    pub fn at(&self, port: Port, peer: IpAddr) -> Option<Handler> {
        match port {
            Port::Proxy { .. } => {
                let router = self.router.clone();
                Some(Handler::Router { router, peer })
            }
            Port::Guard => self.guard.clone().map(Handler::Guard),
        }
    }

    pub fn for_each_pool(&self, act: fn(&Pool)) {
        self.ring.for_each_pool(act);
        if let Some(guard) = &self.guard {
            act(&guard.application);
        }
    }
}
