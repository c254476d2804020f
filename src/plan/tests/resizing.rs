//! Changes to the number of partitions, in single cases.

use super::support::{build, member, settle, spec, zoned};
use crate::plan::{Finding, Spec, plan};

#[test]
fn max_partitions_doubles_while_rounding_costs_over_one_percent_and_never_shrinks() {
    let mut members = vec![member("light", &[], 1.0), member("heavy", &[], 100.0)];
    let coarse = build(&members, &spec(64, 1, 0));
    assert!(matches!(
        coarse.report.findings[..],
        [Finding::TooCoarse {
            suggested: Some(16384),
            ..
        }]
    ));
    assert!(build(&members, &spec(101, 1, 0)).report.findings.is_empty());

    let growing_to = |max| Spec {
        max_partitions: Some(max),
        ..spec(64, 1, 0)
    };
    let capped = settle(&coarse.layout, &members, &growing_to(1000)).plan;
    assert_eq!(capped.layout.table.partitions(), 512);

    let fine = settle(&coarse.layout, &members, &growing_to(1 << 20)).plan;
    members[1].member.weight = 1.0;
    let evened = settle(&fine.layout, &members, &growing_to(1 << 20)).plan;
    assert_eq!(evened.layout.table.partitions(), 16384);
}

#[test]
fn a_count_that_does_not_fit_the_table_is_reported_and_ignored() {
    let members = zoned("abc");
    let layout = build(&members, &spec(1200, 3, 1)).layout;

    let next = plan(&layout, &members, &spec(1800, 3, 1), 0).unwrap();
    assert_eq!(next.layout, layout);
    let does_not_fit = Finding::PartitionsDoNotFit {
        wanted: 1800,
        stored: 1200,
    };
    assert_eq!(next.report.findings, [does_not_fit]);
}

#[test]
fn a_split_that_leaves_moves_says_that_the_next_step_is_due() {
    let members = zoned("aaaaaaa");
    let layout = build(&members, &spec(4, 1, 1)).layout;

    let split = plan(&layout, &members, &spec(28, 1, 1), 5).unwrap().report;
    assert_eq!(split.moves, 0);
    assert_eq!(split.moves_left, 12);
    assert_eq!(split.next_step_at, Some(5));
}
