//! The limits and the clock, in single cases.

use super::support::{INTERVAL, build, spec, zoned};
use crate::plan::{Amount, plan};

#[test]
fn repairs_ignore_the_limits_and_a_pause_but_count() {
    let mut spec = spec(64, 3, 1);
    let layout = build(&zoned("aaaaaa"), &spec).layout;
    let mut members = zoned("aaaaa");
    members[0].member.weight = 2.0;

    spec.limits.total = Amount::Count(1);
    spec.limits.paused = true;
    let repaired = plan(&layout, &members, &spec, 0).unwrap();
    assert_eq!(repaired.report.moves, 32);
    assert_eq!(repaired.report.repairs, 32);

    spec.limits.paused = false;
    let report_at = |now| plan(&repaired.layout, &members, &spec, now).unwrap().report;
    assert_eq!(report_at(INTERVAL - 1).moves, 0);
    assert_eq!(report_at(INTERVAL).moves, 1);
}

#[test]
fn a_step_dated_years_ahead_holds_moves_up_for_one_interval_only() {
    let mut spec = spec(64, 1, 1);
    spec.limits.total = Amount::Count(1);
    let members = zoned("aa");
    let first = build(&members[..1], &spec).layout;
    let from_the_future = plan(&first, &members, &spec, 1 << 40).unwrap().layout;

    let redated = plan(&from_the_future, &members, &spec, 0).unwrap();
    assert_eq!(redated.report.moves, 0);
    assert_eq!(redated.report.next_step_at, Some(INTERVAL));
    assert_eq!(redated.report.time_left, 31 * INTERVAL);

    let next = plan(&redated.layout, &members, &spec, INTERVAL).unwrap();
    assert_eq!(next.report.moves, 1);
}
