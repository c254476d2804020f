//! Where one attempt goes, and what may end its wait.

use super::expiry::Expiry;
use super::request::RoutedBy;
use crate::proxy::upstream::Pool;
use std::rc::Rc;

pub struct Target<'a> {
    pub pool: &'a Rc<Pool>,
    pub routed_by: Option<RoutedBy<'a>>,
    /// The attempt gives up when this expires, or at the exchange's deadline. `None` for a copy of
    /// a replicated write, whose coordinator decides that.
    pub expiry: Option<&'a Expiry>,
    /// Whether another member could take the request. If none can, giving up early gains nothing.
    pub has_alternative: &'a dyn Fn() -> bool,
}
