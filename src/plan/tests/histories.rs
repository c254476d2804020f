//! Seeded random histories, checked against the pacing rules and against the oracle.

use super::limit_checker::{LimitChecker, Step};
use super::oracle::{Counts, Oracle, TOLERANCE, crowding_in, within_one};
use super::random_input::{
    each_seed, pick, random_change, random_limits, random_member, random_ring,
};
use super::support::{Settled, build, rows, settle, unpaced};
use crate::plan::report::{MemberReport, measure};
use crate::plan::{Amount, Candidate, Plan, Spec, State, Strategy, plan};
use crate::ring::{Layout, Member, codec};
use fastrand::Rng;

#[test]
fn each_change_ends_fair_and_spread_after_the_fewest_moves_however_it_is_paced() {
    each_seed(150, |rng| {
        let (mut members, mut spec) = random_ring(rng);
        let mut layout = build(&members, &spec).layout;
        for _ in 0..4 {
            for _ in 0..rng.usize(1..=3) {
                random_change(rng, &mut members, &mut spec);
            }
            spec.limits = if rng.bool() {
                random_limits(rng)
            } else {
                unpaced()
            };

            let oracle = Oracle::new(&members, spec.replicas);
            let settled = settle(&layout, &members, &spec);
            assert_at_rest(&settled.plan, &oracle, &spec);

            let quotas = replica_quotas(&settled.plan, &oracle);
            let fewest_moves = oracle.fewest_moves(&rows(&layout), &quotas, 0);
            assert_eq!(Some(arrivals(&settled)), fewest_moves);
            layout = settled.plan.layout;
        }
    });
}

#[test]
fn max_overload_caps_each_member_and_eases_the_fewest_partitions() {
    each_seed(150, |rng| {
        let (mut members, mut spec) = random_ring(rng);
        let mut layout = build(&members, &spec).layout;
        for _ in 0..3 {
            random_change(rng, &mut members, &mut spec);
            let percent = pick(rng, &[0.0, 10.0, 50.0]);
            spec.max_overload = Some(percent);
            spec.limits = random_limits(rng);

            let oracle = Oracle::new(&members, spec.replicas);
            let paced = settle(&layout, &members, &spec);
            assert_at_rest(&paced.plan, &oracle, &spec);
            assert_capped_with_least_easing(&paced.plan, &oracle, percent);

            spec.limits = unpaced();
            let at_once = settle(&layout, &members, &spec);
            assert!(arrivals(&paced) <= arrivals(&at_once), "a detour");
            layout = paced.plan.layout;
        }
    });
}

#[test]
fn any_history_keeps_to_the_limits_whatever_the_clock_does_and_then_comes_to_rest() {
    each_seed(300, |rng| {
        let (mut members, mut spec) = random_ring(rng);
        spec.partitions = 24;
        spec.limits = random_limits(rng);
        let mut layout = build(&members, &spec).layout;
        let mut checker = LimitChecker::default();
        let mut now = 0;

        for _ in 0..60 {
            random_event(rng, &mut members, &mut spec);
            now += rng.i64(-400..900);
            let next = plan(&layout, &members, &spec, now).unwrap().layout;

            let mut shuffled = members.clone();
            rng.shuffle(&mut shuffled);
            let from_shuffled = plan(&layout, &shuffled, &spec, now).unwrap().layout;
            let same_bytes = codec::encode_layout(&from_shuffled) == codec::encode_layout(&next);
            assert!(same_bytes, "input order matters");

            checker.check(&Step {
                before: &layout,
                after: &next,
                members: &members,
                spec: &spec,
                now,
            });
            let stored = codec::encode_layout(&next);
            layout = codec::decode_layout(&stored).unwrap().0;
        }

        for member in &mut members {
            member.state = State::Up;
        }
        spec.limits.paused = false;
        let settled = settle(&layout, &members, &spec);
        assert_at_rest(&settled.plan, &Oracle::new(&members, spec.replicas), &spec);
    });
}

#[test]
fn no_step_spreads_a_partition_worse_than_both_its_ends() {
    each_seed(300, |rng| {
        let (mut members, mut spec) = random_ring(rng);
        let first = build(&members, &spec).layout;
        let enough = members.len().max(spec.replicas) + 1;
        members.resize_with(enough, || random_member(rng, spec.topology.len()));
        let layout = settle(&first, &members, &spec).plan.layout;

        for candidate in &mut members {
            if rng.bool() {
                candidate.member.domain.reverse();
            }
        }
        for candidate in &mut members {
            candidate.member.weight = pick(rng, &[1.0, 5.0]);
        }
        members[0].state = State::Down;
        spec.limits.per_member = Some(Amount::Count(2));
        spec.limits.per_partition = 1;
        let next = plan(&layout, &members, &spec, 1_000_000).unwrap().layout;

        // The end is as even as can be, so only the start needs comparing.
        for (old, new) in rows(&layout).iter().zip(rows(&next)) {
            assert!(crowding_in(&next, &new) <= crowding_in(&next, old));
        }
    });
}

/// Changes a member, its health or the spec, or does nothing.
fn random_event(rng: &mut Rng, members: &mut Vec<Candidate>, spec: &mut Spec) {
    const STRATEGIES: [Strategy; 4] = [
        Strategy::Partition,
        Strategy::Partition,
        Strategy::HashRing {
            tokens_per_weight: 20,
        },
        Strategy::MultiRing { rings: 4 },
    ];
    let index = rng.usize(..members.len());
    match rng.usize(..16) {
        0..=2 => random_change(rng, members, spec),
        3 => members[index].state = State::Down,
        4 | 5 => members[index].state = State::Up,
        6 => spec.strategy = pick(rng, &STRATEGIES),
        7 => spec.partitions = pick(rng, &[6, 12, 24, 48]),
        8 => spec.limits.paused = rng.usize(..4) == 0,
        _ => {}
    }
}

/// A ring at rest is spread as evenly as can be, and its shares are fair and met.
fn assert_at_rest(plan: &Plan, oracle: &Oracle<'_>, spec: &Spec) {
    assert_eq!(plan.layout.table.partitions(), spec.partitions);
    if spec.max_overload.is_none() {
        assert_eq!(crowded_rows(&plan.layout, oracle), 0);
        let reports = member_reports(plan, oracle);
        let shares: Vec<f64> = reports.iter().map(|member| member.due).collect();
        oracle.assert_fair(&shares, spec.partitions);
    }
    if spec.strategy == Strategy::Partition {
        assert_exact_shares(plan, oracle);
    }
}

fn assert_exact_shares(plan: &Plan, oracle: &Oracle<'_>) {
    let rows = rows(&plan.layout);
    for (member, quota) in oracle.members.iter().zip(replica_quotas(plan, oracle)) {
        let held = rows
            .iter()
            .filter(|row| row.contains(&member.name.as_str()));
        assert!(quota.contains(&held.count()), "shares");
    }

    let total_weight: f64 = oracle.members.iter().map(|member| member.weight).sum();
    let quota = |member: &&Member| within_one(member.weight / total_weight * rows.len() as f64);
    let is_within_quota = |member: &&Member| {
        let primaries = rows.iter().filter(|row| row[0] == member.name);
        quota(member).contains(&primaries.count())
    };
    if !oracle.members.iter().all(is_within_quota) {
        let quotas: Vec<Counts> = oracle.members.iter().map(quota).collect();
        assert!(!oracle.can_balance_primaries(&rows, &quotas), "primaries");
    }
}

fn assert_capped_with_least_easing(plan: &Plan, oracle: &Oracle<'_>, percent: f64) {
    let mut caps = Vec::new();
    for member in member_reports(plan, oracle) {
        let rounded_up = *within_one(member.due_by_weight).end();
        let cap = (rounded_up as f64 * (1.0 + percent / 100.0) + TOLERANCE) as usize;
        assert!(member.replicas as usize <= cap);
        caps.push(0..=cap);
    }

    let eased = crowded_rows(&plan.layout, oracle);
    if eased > 0 {
        let with_one_fewer = oracle.fewest_moves(&rows(&plan.layout), &caps, eased - 1);
        assert!(with_one_fewer.is_none(), "{eased} eased");
    }
}

/// How many rows are spread less evenly than they could be. Every row must be whole.
fn crowded_rows(layout: &Layout, oracle: &Oracle<'_>) -> usize {
    let mut crowded = 0;
    for row in rows(layout) {
        assert_eq!(row.len(), oracle.replicas);
        crowded += usize::from(crowding_in(layout, &row) != oracle.least_crowding);
    }
    crowded
}

/// The report on each of the oracle's members, in the oracle's order.
fn member_reports<'a>(plan: &'a Plan, oracle: &Oracle<'_>) -> Vec<&'a MemberReport> {
    let report_on = |member: &&Member| {
        let mut reports = plan.report.members.iter();
        reports.find(|report| report.name == member.name).unwrap()
    };
    oracle.members.iter().map(report_on).collect()
}

fn replica_quotas(plan: &Plan, oracle: &Oracle<'_>) -> Vec<Counts> {
    let reports = member_reports(plan, oracle);
    reports
        .iter()
        .map(|member| within_one(member.due))
        .collect()
}

/// The replicas that arrived at a member, over all the steps.
fn arrivals(settled: &Settled) -> usize {
    let steps = settled.versions.windows(2);
    steps
        .map(|pair| measure::arrivals(&pair[0], &pair[1]))
        .sum()
}
