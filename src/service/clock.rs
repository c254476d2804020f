//! The wall clock.

use crate::ring::Millis;
use k8s_openapi::jiff::Timestamp;

pub fn now() -> Millis {
    Timestamp::now().as_millisecond()
}
