//! Spread and shares, in single cases.

use super::support::{build, member, rows, settle, spec, zoned};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::pacing::budget::{History, MoveBudget};
use crate::plan::shares::fair_shares::FairShares;
use crate::plan::shares::overload;
use crate::plan::{Error, Finding, Plan, pacing, plan, target};
use crate::ring::{Layout, codec};

/// The replicas that each member holds.
fn held(plan: &Plan) -> Vec<u32> {
    plan.report
        .members
        .iter()
        .map(|member| member.replicas)
        .collect()
}

/// The ways in which rows are split between zones `a` and `b`, smaller count first.
fn zone_splits(plan: &Plan) -> Vec<[usize; 2]> {
    let zone_of = |name: &str| &plan.layout.member(name).unwrap().domain[0];
    let mut splits = Vec::new();
    for row in rows(&plan.layout) {
        let count_in = |zone: &str| row.iter().filter(|name| zone_of(name) == zone).count();
        let mut split = [count_in("a"), count_in("b")];
        split.sort_unstable();
        splits.push(split);
    }
    splits.dedup();
    splits
}

#[test]
fn uneven_zones_are_still_spread_evenly() {
    let members = zoned("aaaaaabb");
    assert_eq!(zone_splits(&build(&members, &spec(64, 3, 1))), [[1, 2]]);
    assert_eq!(zone_splits(&build(&members, &spec(64, 4, 1))), [[2, 2]]);
}

#[test]
fn a_wider_tier_is_spread_first() {
    let members = [
        member(0, &["a", "1"], 1.0),
        member(1, &["a", "1"], 1.0),
        member(2, &["b", "2"], 1.0),
        member(3, &["b", "3"], 1.0),
        member(4, &["b", "4"], 1.0),
    ];
    assert_eq!(zone_splits(&build(&members, &spec(64, 4, 2))), [[2, 2]]);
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
    let mut spec = spec(1000, 3, 1);
    let on_six = build(&zoned("aabbcc"), &spec).layout;
    let five = zoned("aabbc");

    let strict = settle(&on_six, &five, &spec).plan;
    assert_eq!(held(&strict), [500, 500, 500, 500, 1000]);
    assert!(matches!(
        &strict.report.findings[..],
        [Finding::SpreadDecides { member, .. }] if member == "pod-4"
    ));

    spec.max_overload = Some(10.0);
    let eased = settle(&on_six, &five, &spec);
    assert_eq!(held(&eased.plan), [585, 585, 585, 585, 660]);
    assert_eq!(eased.moves, 500);
    let findings = eased.plan.report.findings;
    assert!(findings.contains(&Finding::SpreadEased { partitions: 340 }));
}

#[test]
fn too_few_members_each_hold_everything() {
    let plan = build(&zoned("ab"), &spec(8, 3, 1));
    assert_eq!(held(&plan), [8, 8]);
    let too_few = Finding::TooFewMembers {
        members: 2,
        replicas: 3,
    };
    assert_eq!(plan.report.findings[0], too_few);
}

#[test]
fn with_more_members_than_the_table_has_replicas_some_hold_nothing() {
    let held = held(&build(&zoned("aaaaaaaa"), &spec(2, 2, 1)));
    assert_eq!(held.iter().filter(|&&count| count == 0).count(), 4);
}

#[test]
fn with_nobody_to_take_replicas_the_table_stays_and_the_report_says_why() {
    let layout = build(&zoned("ab"), &spec(8, 3, 1)).layout;

    let nobody = plan(&layout, &[], &spec(8, 3, 1), 0).unwrap();
    assert_eq!(rows(&nobody.layout), rows(&layout));
    assert_eq!(nobody.report.findings[0], Finding::NoMembers);

    let weightless = [member("pod-0", &["a"], 0.0), member("pod-1", &["b"], 0.0)];
    let drained = plan(&layout, &weightless, &spec(4, 3, 1), 0).unwrap();
    assert_eq!(rows(&drained.layout), rows(&layout));
    assert_eq!(drained.report.findings[0], Finding::AllWeightsZero);
}

#[test]
fn a_ring_that_began_with_no_members_is_placed_once_it_has_some() {
    let spec = spec(8, 3, 1);
    let empty = build(&[], &spec).layout;
    let placed = plan(&empty, &zoned("abc"), &spec, 0).unwrap();
    assert_eq!(held(&placed), [8, 8, 8]);
}

#[test]
fn two_members_with_one_name_are_refused() {
    let spec = spec(8, 3, 1);
    let empty = build(&[], &spec).layout;
    let same_name = [zoned("a"), zoned("b")].concat();
    let result = plan(&empty, &same_name, &spec, 0);
    assert!(matches!(result, Err(Error::DuplicateMember(_))));
}

#[test]
fn a_large_ring_fits_one_config_map_even_after_its_largest_step() {
    let pod = |index: usize| {
        let zone = format!("zone-{}", index % 10);
        let node = format!("node-{index}");
        member(
            format!("cache-6d4cf56db6-{index:05x}"),
            &[&zone, &node],
            1.0,
        )
    };
    let members: Vec<_> = (0..2000).map(pod).collect();
    let spec = spec(65_536, 3, 2);

    let layout = build(&members[..1000], &spec).layout;
    let replaced = plan(&layout, &members[1000..], &spec, 0).unwrap();
    assert_eq!(replaced.report.moves, 65_536 * 3);
    assert!(codec::encode_layout(&replaced.layout).len() < 400_000);
}

#[test]
fn the_checks_refuse_a_wrong_table() {
    let spec = spec(8, 2, 1);
    let table = build(&zoned("aabb"), &spec).layout.table;
    assert!(target::check::shares(&table, &[4.0; 4]).is_ok());
    assert!(target::check::shares(&table, &[5.0, 3.0, 4.0, 4.0]).is_err());

    let members = MemberIndex::new(&Layout::default(), &zoned("aabb"), 1).unwrap();
    let fair = FairShares::new(&members, &spec);
    let requirements = overload::requirements(&table, &fair, None, &[]);
    let mut crowded = table.clone();
    crowded.set_row(0, &[0, 1]);
    assert!(target::check::spread(&table, &requirements).is_ok());
    assert!(target::check::spread(&crowded, &requirements).is_err());

    let no_history = History {
        steps: Vec::new(),
        forgotten_until: 0,
    };
    let unspent = MoveBudget::new(no_history, &members, &spec, 8, 0);
    assert!(pacing::check::step(&table, &crowded, &unspent, &members).is_err());
}
