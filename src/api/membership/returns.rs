//! Members that come back with something to catch up on. Each stays down until its guard knows
//! that, so that a sidecar whose table is older gets no stale read from it.

use super::member::Entry;
use crate::api::spec::RingSpec;
use crate::plan::{Candidate, State};
use crate::ring::catch_up::CatchUpStart;
use crate::ring::{Endpoint, Endpoints, Layout, Millis};

pub fn hold_back_returning_members(
    entries: &mut [Entry],
    spec: &RingSpec,
    layout: &Layout,
    previous: &Endpoints,
    now: Millis,
) {
    let Some(handoffs) = &layout.handoffs else {
        return;
    };
    let never_started = CatchUpStart::default();
    for entry in entries {
        let name = &entry.endpoint.name;
        if layout.index_of(name).is_none() {
            continue;
        }
        let start = handoffs.catch_up_starts.get(name).unwrap_or(&never_started);
        let last = previous.member(name);

        record_return(entry, spec, start, last, now);
        if entry.endpoint.returning {
            let last_down_since = last.and_then(|last| last.down_since);
            entry.endpoint.down_since = Some(last_down_since.unwrap_or(now).min(now));
            if entry.is_up() {
                entry.candidate.state = State::Down;
            }
        }
    }
}

fn record_return(
    entry: &mut Entry,
    spec: &RingSpec,
    start: &CatchUpStart,
    last: Option<&Endpoint>,
    now: Millis,
) {
    let Entry {
        candidate,
        endpoint,
        ..
    } = entry;
    let running = candidate.incarnation.map(|digest| digest as u32);
    if spec.has_catch_up() {
        endpoint.incarnation = running.or(last.and_then(|last| last.incarnation));
    }

    let has_returned = running.is_some() && last.is_some_and(|last| was_away(last, endpoint));
    let must_catch_up = has_returned && (spec.has_catch_up() || awaits_refill(candidate, start));

    let last_return = last
        .and_then(|last| last.returned_at)
        .max(start.returned_at);
    endpoint.returned_at = if must_catch_up {
        Some(last_return.map_or(now, |last_return| now.max(last_return + 1)))
    } else {
        last_return
    };
    candidate.catch_up.returned_at = endpoint.returned_at;

    let was_returning = running.is_some() && last.is_some_and(|last| last.returning);
    let guard_knows = start.returned_at == endpoint.returned_at && start.unconfirmed.is_none();
    endpoint.returning = (must_catch_up || was_returning) && !guard_knows;
}

/// Its refill has yet to start, or its guard has yet to confirm that.
fn awaits_refill(candidate: &Candidate, start: &CatchUpStart) -> bool {
    let refill = &candidate.catch_up.refill;
    let is_new = refill.is_some() && *refill != start.refill;
    is_new || start.unconfirmed.is_some()
}

/// A pod may also restart between two passes, or while no operator runs.
fn was_away(last: &Endpoint, current: &Endpoint) -> bool {
    let was_down = last.down_since.is_some() && !last.returning;
    let has_restarted = last.incarnation.is_some() && last.incarnation != current.incarnation;
    was_down || has_restarted || last.instance != current.instance
}
