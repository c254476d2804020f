//! The `target` of each log line. JSON logs show it and `RUST_LOG` selects by it, so these names
//! stay as they are when code moves.

pub const WATCH: &str = "ringway::cluster::mirror";

pub const OPERATOR: &str = "ringway::operator";
pub const RECONCILER: &str = "ringway::operator::keeper";
pub const LEADER_ELECTION: &str = "ringway::operator::leader";
pub const OWNERS: &str = "ringway::operator::owners";
pub const EVENTS: &str = "ringway::operator::reporter";

pub const PROXY: &str = "ringway::proxy";
pub const RING_UPDATES: &str = "ringway::proxy::follow";
pub const LEASE: &str = "ringway::proxy::lease";
pub const MEMBER_HEALTH: &str = "ringway::proxy::peer";
pub const POOL: &str = "ringway::proxy::pool";
pub const ACCESS_LOG: &str = "ringway::proxy::route";
