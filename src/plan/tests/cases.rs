//! Single cases, with their right values.

use super::*;

fn held(plan: &Plan) -> Vec<u32> {
    plan.report
        .members
        .iter()
        .map(|member| member.replicas)
        .collect()
}

fn zone_counts(plan: &Plan) -> Vec<Vec<usize>> {
    let counts = |row: &Vec<&str>| {
        let in_zone = |zone: &str| {
            row.iter()
                .filter(|name| plan.layout.member(name).unwrap().domain[0] == zone)
                .count()
        };
        let mut counts = vec![in_zone("a"), in_zone("b")];
        counts.sort_unstable();
        counts
    };
    let mut patterns: Vec<_> = rows(&plan.layout).iter().map(counts).collect();
    patterns.dedup();
    patterns
}

#[test]
fn uneven_zones_are_still_spread_evenly() {
    assert_eq!(
        zone_counts(&build(&zoned("aaaaaabb"), &spec(64, 3, 1))),
        [[1, 2]]
    );
    assert_eq!(
        zone_counts(&build(&zoned("aaaaaabb"), &spec(64, 4, 1))),
        [[2, 2]]
    );
}

#[test]
fn a_member_too_heavy_for_one_copy_of_everything_is_capped() {
    let members = [
        member("a", &[], 1000.0),
        member("b", &[], 0.5),
        member("c", &[], 1.5),
        member("d", &[], 0.0),
    ];
    assert_eq!(held(&build(&members, &spec(100, 2, 0))), [100, 25, 75, 0]);
}

#[test]
fn losing_one_of_two_in_a_zone_doubles_its_partner_unless_max_overload_is_set() {
    let (six, five) = (
        build(&zoned("aabbcc"), &spec(1000, 3, 1)).layout,
        zoned("aabbc"),
    );
    let (strict, _) = settle(&six, &five, &spec(1000, 3, 1));
    assert_eq!(held(&strict), [500, 500, 500, 500, 1000]);
    assert!(
        matches!(&strict.report.findings[..], [Finding::SpreadDecides { member, .. }] if member == "pod-4")
    );

    let (eased, moves) = settle(
        &six,
        &five,
        &Spec {
            max_overload: Some(10.0),
            ..spec(1000, 3, 1)
        },
    );
    assert_eq!((held(&eased), moves), (vec![585, 585, 585, 585, 660], 500));
    assert!(
        eased
            .report
            .findings
            .contains(&Finding::SpreadEased { partitions: 340 })
    );
}

#[test]
fn awkward_inputs_give_the_best_table_there_is_and_a_reason() {
    let few = build(&zoned("ab"), &spec(8, 3, 1));
    assert_eq!(
        (held(&few), &few.report.findings[0]),
        (
            vec![8, 8],
            &Finding::TooFewMembers {
                members: 2,
                replicas: 3
            }
        )
    );
    assert_eq!(
        held(&build(&zoned("aaaaaaaa"), &spec(2, 2, 1)))
            .iter()
            .filter(|&&count| count == 0)
            .count(),
        4
    );

    let nobody = plan(&few.layout, &[], &spec(8, 3, 1), 0).unwrap();
    assert_eq!(
        (rows(&nobody.layout), &nobody.report.findings[0]),
        (rows(&few.layout), &Finding::NoMembers)
    );
    let drained = [member("pod-0", &["a"], 0.0), member("pod-1", &["b"], 0.0)];
    let drained = plan(&few.layout, &drained, &spec(4, 3, 1), 0).unwrap();
    assert_eq!(
        (rows(&drained.layout), &drained.report.findings[0]),
        (rows(&few.layout), &Finding::AllWeightsZero)
    );

    let empty = build(&[], &spec(8, 3, 1)).layout;
    assert_eq!(
        held(&plan(&empty, &zoned("abc"), &spec(8, 3, 1), 0).unwrap()),
        [8, 8, 8]
    );
    assert!(matches!(
        plan(
            &empty,
            &[zoned("a"), zoned("b")].concat(),
            &spec(8, 3, 1),
            0
        ),
        Err(Error::DuplicateMember(_))
    ));
}

#[test]
fn repairs_ignore_the_limits_and_a_pause_but_count() {
    let mut spec = spec(64, 3, 1);
    let layout = build(&zoned("aaaaaa"), &spec).layout;
    spec.limits = Limits {
        total: Amount::Count(1),
        paused: true,
        ..unpaced()
    };
    let mut members = zoned("aaaaa");
    members[0].member.weight = 2.0;
    let repaired = plan(&layout, &members, &spec, 0).unwrap();
    assert_eq!((repaired.report.moves, repaired.report.repairs), (32, 32));
    spec.limits.paused = false;
    let moves = |now| {
        plan(&repaired.layout, &members, &spec, now)
            .unwrap()
            .report
            .moves
    };
    assert_eq!([moves(INTERVAL - 1), moves(INTERVAL)], [0, 1]);
}

#[test]
fn a_step_dated_years_ahead_holds_moves_up_for_one_interval_only() {
    let spec = Spec {
        limits: Limits {
            total: Amount::Count(1),
            ..unpaced()
        },
        ..spec(64, 1, 1)
    };
    let future = plan(
        &build(&zoned("a"), &spec).layout,
        &zoned("aa"),
        &spec,
        1 << 40,
    )
    .unwrap()
    .layout;
    let back = plan(&future, &zoned("aa"), &spec, 0).unwrap();
    assert_eq!(
        (
            back.report.moves,
            back.report.next_step_at,
            back.report.time_left
        ),
        (0, Some(INTERVAL), 31 * INTERVAL)
    );
    assert_eq!(
        plan(&back.layout, &zoned("aa"), &spec, INTERVAL)
            .unwrap()
            .report
            .moves,
        1
    );
}

#[test]
fn a_large_ring_fits_one_config_map_even_after_its_largest_step() {
    let pod = |at: usize| {
        member(
            format!("cache-6d4cf56db6-{at:05x}"),
            &[&format!("zone-{}", at % 10), &format!("node-{at}")],
            1.0,
        )
    };
    let members: Vec<_> = (0..2000).map(pod).collect();
    let layout = build(&members[..1000], &spec(65_536, 3, 2)).layout;
    let replaced = plan(&layout, &members[1000..], &spec(65_536, 3, 2), 0).unwrap();
    assert_eq!(replaced.report.moves, 65_536 * 3);
    assert!(crate::ring::codec::encode_layout(&replaced.layout).len() < 400_000);
}

#[test]
fn the_check_refuses_a_wrong_table() {
    let table = build(&zoned("aabb"), &spec(8, 2, 1)).layout.table;
    assert!(
        check::shares(&table, &[4.0; 4]).is_ok()
            && check::shares(&table, &[5.0, 3.0, 4.0, 4.0]).is_err()
    );
    let seats = Seats::new(&Layout::default(), &zoned("aabb"), 1).unwrap();
    let rules = overload::apply(
        &table,
        &shares::Demand::new(&seats, &spec(8, 2, 1)),
        None,
        &[],
    )
    .0;
    let mut crowded = table.clone();
    crowded.set_row(0, &[0, 1]);
    assert!(check::spread(&table, &rules).is_ok() && check::spread(&crowded, &rules).is_err());
    let unrecorded = pace::Walk {
        table: crowded,
        ledger: Ledger::new((Vec::new(), 0), &seats, &unpaced(), 8, 2, 0),
    };
    assert!(check::step(&table, &unrecorded, &seats).is_err());
}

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

    let growing = |most| Spec {
        max_partitions: Some(most),
        ..spec(64, 1, 0)
    };
    assert_eq!(
        settle(&coarse.layout, &members, &growing(1000))
            .0
            .layout
            .table
            .partitions(),
        512
    );
    let fine = settle(&coarse.layout, &members, &growing(1 << 20)).0.layout;
    members[1].member.weight = 1.0;
    assert_eq!(
        settle(&fine, &members, &growing(1 << 20))
            .0
            .layout
            .table
            .partitions(),
        16384
    );
}

#[test]
fn a_count_that_does_not_fit_the_table_is_reported_and_ignored() {
    let layout = build(&zoned("abc"), &spec(1200, 3, 1)).layout;
    let misfit = plan(&layout, &zoned("abc"), &spec(1800, 3, 1), 0).unwrap();
    assert_eq!(
        (misfit.layout, misfit.report.findings),
        (
            layout,
            vec![Finding::PartitionsDoNotFit {
                wanted: 1800,
                stored: 1200
            }]
        )
    );
}

#[test]
fn a_split_that_leaves_moves_says_that_the_next_step_is_due() {
    let layout = build(&zoned("aaaaaaa"), &spec(4, 1, 1)).layout;
    let split = plan(&layout, &zoned("aaaaaaa"), &spec(28, 1, 1), 5)
        .unwrap()
        .report;
    assert_eq!(
        (split.moves, split.moves_left, split.next_step_at),
        (0, 12, Some(5))
    );
}

#[test]
fn a_wider_tier_is_spread_first() {
    let places = [["a", "1"], ["a", "1"], ["b", "2"], ["b", "3"], ["b", "4"]];
    let members: Vec<_> = places
        .iter()
        .enumerate()
        .map(|(at, place)| member(at, place, 1.0))
        .collect();
    assert_eq!(zone_counts(&build(&members, &spec(64, 4, 2))), [[2, 2]]);
}

#[test]
fn where_the_domains_leave_too_few_heirs_they_all_rise_alike() {
    // Zone a leads 800 of 1,000 partitions, and only the 200 outside it can inherit.
    let weights = [
        ("a", 20.0),
        ("a", 20.0),
        ("b", 1.0),
        ("b", 4.0),
        ("c", 2.0),
        ("c", 3.0),
    ];
    let members: Vec<_> = weights
        .iter()
        .enumerate()
        .map(|(at, &(zone, weight))| member(at, &[zone], weight))
        .collect();
    let layout = build(&members, &spec(1000, 3, 1)).layout;
    assert!(
        measure::quality(&layout, &spec(1000, 3, 1))
            .unwrap()
            .worst_rise
            < 2.0 * 1.11
    );
}
