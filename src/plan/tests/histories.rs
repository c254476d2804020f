//! Seeded random histories, against every rule and against the oracle.

use super::oracle::{Oracle, crowding, within_one};
use super::*;
use crate::ring::codec;
use fastrand::Rng;
use std::collections::BTreeMap;

/// `RINGWAY_SEEDS=100` runs a hundred times as many.
pub fn each_seed(count: u64, run: impl Fn(&mut Rng) + std::panic::RefUnwindSafe) {
    let scale = std::env::var("RINGWAY_SEEDS").map_or(1, |scale| scale.parse().unwrap());
    let failed: Vec<u64> = (0..count * scale)
        .filter(|&seed| std::panic::catch_unwind(|| run(&mut Rng::with_seed(seed))).is_err())
        .take(5)
        .collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

fn random_member(rng: &mut Rng, tiers: usize) -> Candidate {
    let domain: Vec<&str> = (0..tiers)
        .map(|_| ["a", "a", "b", "b", "c", "d"][rng.usize(..6)])
        .collect();
    member(
        format!("pod-{}", rng.u32(..)),
        &domain,
        [0.5, 1.0, 1.0, 1.0, 2.0, 3.7, 20.0][rng.usize(..7)],
    )
}

fn random_world(rng: &mut Rng) -> (Vec<Candidate>, Spec) {
    let tiers = rng.usize(0..=3);
    (
        (0..rng.usize(1..=8))
            .map(|_| random_member(rng, tiers))
            .collect(),
        spec(rng.usize(1..=24), rng.usize(1..=4), tiers),
    )
}

fn change(rng: &mut Rng, members: &mut Vec<Candidate>, spec: &mut Spec) {
    let (other, at) = (
        random_member(rng, spec.topology.len()),
        rng.usize(..members.len()),
    );
    match rng.usize(..7) {
        0 | 1 if members.len() < 9 => members.push(other),
        2 if at > 0 => drop(members.remove(at)),
        3 => members[at].member.domain = other.member.domain,
        4 => spec.replicas = rng.usize(1..=4),
        5 if at > 0 => members[at].member.weight = 0.0,
        _ => members[at].member.weight = other.member.weight,
    }
}

fn random_limits(rng: &mut Rng) -> Limits {
    let total = [
        Amount::Count(1),
        Amount::Count(5),
        Amount::percent(25),
        Amount::percent(100),
    ][rng.usize(..4)];
    let per_member = [None, Some(Amount::Count(1)), Some(Amount::Count(3))][rng.usize(..3)];
    Limits {
        per_partition: rng.u8(1..=2),
        total,
        per_member,
        ..unpaced()
    }
}

fn oracle<'a>(members: &'a [Candidate], spec: &Spec) -> Oracle<'a> {
    Oracle::new(
        members
            .iter()
            .map(|candidate| &candidate.member)
            .filter(|member| member.weight > 0.0)
            .collect(),
        spec.replicas,
    )
}

fn crowded(layout: &Layout, oracle: &Oracle<'_>) -> usize {
    let spread = |row: &Vec<&str>| {
        crowding(
            &row.iter()
                .map(|name| layout.member(name).unwrap())
                .collect::<Vec<_>>(),
        )
    };
    rows(layout)
        .iter()
        .inspect(|row| assert_eq!(row.len(), oracle.replicas))
        .filter(|row| spread(row) != oracle.least_crowding)
        .count()
}

fn reported<T>(
    plan: &Plan,
    oracle: &Oracle<'_>,
    figure: impl Fn(&report::MemberReport) -> T,
) -> Vec<T> {
    oracle
        .members
        .iter()
        .map(|member| {
            figure(
                plan.report
                    .members
                    .iter()
                    .find(|found| found.name == member.name)
                    .unwrap(),
            )
        })
        .collect()
}

/// Rule 4. Returns each member's quota.
fn assert_at_rest(plan: &Plan, oracle: &Oracle<'_>, spec: &Spec) -> Vec<(usize, usize)> {
    let (rows, shares) = (
        rows(&plan.layout),
        reported(plan, oracle, |member| member.due),
    );
    assert_eq!(rows.len(), spec.partitions);
    if spec.max_overload.is_none() {
        assert_eq!(crowded(&plan.layout, oracle), 0);
        oracle.assert_fair(&shares, rows.len());
    }
    let quotas: Vec<_> = shares.into_iter().map(within_one).collect();
    if spec.strategy == Strategy::Partition {
        let admits = |quotas: &[(usize, usize)], depth: usize| {
            let count = |name: &str| {
                rows.iter()
                    .filter(|row| row.iter().take(depth).any(|held| *held == name))
                    .count()
            };
            oracle
                .members
                .iter()
                .zip(quotas)
                .all(|(member, quota)| (quota.0..=quota.1).contains(&count(&member.name)))
        };
        assert!(admits(&quotas, 16), "shares");
        let total: f64 = oracle.members.iter().map(|member| member.weight).sum();
        let leads: Vec<_> = oracle
            .members
            .iter()
            .map(|m| within_one(m.weight / total * rows.len() as f64))
            .collect();
        assert!(
            admits(&leads, 1) || !oracle.can_lead(&rows, &leads),
            "primaries"
        );
    }
    quotas
}

#[test]
fn each_change_ends_fair_and_spread_after_the_fewest_moves_however_it_is_paced() {
    each_seed(150, |rng| {
        let (mut members, mut spec) = random_world(rng);
        let mut layout = build(&members, &spec).layout;
        for _ in 0..4 {
            (0..rng.usize(1..=3)).for_each(|_| change(rng, &mut members, &mut spec));
            spec.limits = if rng.bool() {
                random_limits(rng)
            } else {
                unpaced()
            };
            let (oracle, (end, _)) = (oracle(&members, &spec), settle(&layout, &members, &spec));
            let quotas = assert_at_rest(&end, &oracle, &spec);
            let arrivals = walk_arrivals(&layout, &members, &spec);
            assert_eq!(
                Some(arrivals),
                oracle.fewest_moves(&rows(&layout), &quotas, 0)
            );
            layout = end.layout;
        }
    });
}

/// Each version on the way to rest, so that a detour counts.
fn walk(from: &Layout, members: &[Candidate], spec: &Spec) -> Vec<Layout> {
    let next = |layout: &Layout| {
        let step = plan(layout, members, spec, later(layout)).unwrap().layout;
        (step.version > layout.version).then_some(step)
    };
    std::iter::successors(Some(from.clone()), next).collect()
}

fn walk_arrivals(from: &Layout, members: &[Candidate], spec: &Spec) -> usize {
    walk(from, members, spec)
        .windows(2)
        .map(|pair| measure::arrivals(&pair[0], &pair[1]))
        .sum()
}

#[test]
fn max_overload_caps_each_member_and_eases_the_fewest_partitions() {
    each_seed(150, |rng| {
        let (mut members, mut spec) = random_world(rng);
        let mut layout = build(&members, &spec).layout;
        for _ in 0..3 {
            change(rng, &mut members, &mut spec);
            let percent = [0.0, 10.0, 50.0][rng.usize(..3)];
            (spec.max_overload, spec.limits) = (Some(percent), random_limits(rng));
            let (oracle, (end, _)) = (oracle(&members, &spec), settle(&layout, &members, &spec));
            assert_at_rest(&end, &oracle, &spec);
            let cap = |share: f64| {
                (
                    0,
                    (within_one(share).1 as f64 * (1.0 + percent / 100.0) + 1e-6) as usize,
                )
            };
            let caps = reported(&end, &oracle, |member| cap(member.due_by_weight));
            assert!(
                reported(&end, &oracle, |member| member.replicas as usize)
                    .iter()
                    .zip(&caps)
                    .all(|(held, cap)| *held <= cap.1)
            );
            let at_once = Spec {
                limits: unpaced(),
                ..spec.clone()
            };
            assert!(
                walk_arrivals(&layout, &members, &spec)
                    <= walk_arrivals(&layout, &members, &at_once),
                "a detour"
            );
            let eased = crowded(&end.layout, &oracle);
            assert!(
                eased == 0
                    || oracle
                        .fewest_moves(&rows(&end.layout), &caps, eased - 1)
                        .is_none(),
                "{eased} eased"
            );
            layout = end.layout;
        }
    });
}

/// One change to one partition. `finest` is the part of the key space that it covers, in 96ths.
struct Spent {
    at: Millis,
    finest: std::ops::Range<usize>,
    arriving: Option<String>,
    partitions: usize,
}

/// Rule 3, kept from the tables alone.
#[derive(Default)]
struct Auditor {
    moves: Vec<Spent>,
    primaries: Vec<Spent>,
}

impl Auditor {
    fn audit(
        &mut self,
        before: &Layout,
        after: &Layout,
        members: &[Candidate],
        spec: &Spec,
        now: Millis,
    ) {
        let (old_rows, new_rows) = (rows(before), rows(after));
        let state = |name: &str| {
            members
                .iter()
                .find(|c| c.member.name == name)
                .map_or(State::Gone, |c| c.state)
        };
        let partitions = new_rows.len();
        if old_rows.len() != partitions {
            let owners = |rows: &[Vec<&str>], at: usize| {
                let row = &rows[at * rows.len() / 96];
                (
                    row[0].to_owned(),
                    row.iter()
                        .map(|&name| name.to_owned())
                        .collect::<std::collections::BTreeSet<_>>(),
                )
            };
            return assert!(
                (0..96).all(|at| owners(&old_rows, at) == owners(&new_rows, at)),
                "a resize moved a key"
            );
        }
        let (mut chosen_moves, mut chosen_leads) = (Vec::new(), Vec::new());
        for (at, (old, new)) in old_rows.iter().zip(&new_rows).enumerate() {
            let finest = at * 96 / partitions..(at + 1) * 96 / partitions;
            let spent = |arriving: Option<&&str>| Spent {
                at: now,
                finest: finest.clone(),
                arriving: arriving.map(|&name| name.into()),
                partitions,
            };
            let arrived: Vec<_> = new.iter().filter(|name| !old.contains(name)).collect();
            let (gone, left): (Vec<&str>, Vec<&str>) = old
                .iter()
                .filter(|name| !new.contains(name))
                .partition(|name| state(name) == State::Gone);
            let chosen = arrived.len().saturating_sub(gone.len()).max(left.len());
            let count = arrived.len().max(left.len());
            self.moves
                .extend((0..count).map(|at| spent(arrived.get(at).copied())));
            if chosen > 0 {
                chosen_moves.push((
                    finest.clone(),
                    arrived
                        .iter()
                        .filter(|_| gone.is_empty())
                        .map(|name| name.to_string())
                        .collect(),
                ));
            }
            if new[0] != old[0] && new.contains(&old[0]) {
                assert_eq!(state(new[0]), State::Up);
                self.primaries.push(spent(new.first()));
                chosen_leads.push((finest.clone(), vec![new[0].to_owned()]));
            }
            assert!(
                arrived
                    .iter()
                    .filter(|name| state(name) != State::Up)
                    .count()
                    <= gone.len(),
                "a move to a member that is down"
            );
            let degraded = new
                .iter()
                .any(|name| old.contains(name) && state(name) == State::Down);
            assert!(
                !degraded || left.iter().all(|name| state(name) == State::Down),
                "a live replica left a degraded partition"
            );
        }
        for (spent, chosen) in [(&self.moves, chosen_moves), (&self.primaries, chosen_leads)] {
            assert!(chosen.is_empty() || !spec.limits.paused);
            let recent = || spent.iter().filter(|spent| spent.at + INTERVAL > now);
            // A step from before a resize is held to the limits at its own grain, not at this one.
            let alike = || recent().filter(|spent| spent.partitions == partitions);
            let all = partitions * spec.replicas;
            for (finest, arrivals) in chosen {
                assert!(alike().count() <= spec.limits.total.of(all), "maxMoves");
                let here = |at: usize| recent().filter(|spent| spent.finest.contains(&at)).count();
                assert!(
                    finest
                        .map(here)
                        .all(|count| count <= spec.limits.per_partition.into()),
                    "maxMovesPerPartition"
                );
                let arrived = |name: &String| {
                    alike()
                        .filter(|spent| spent.arriving.as_ref() == Some(name))
                        .count()
                };
                assert!(
                    spec.limits.per_member.is_none_or(|most| arrivals
                        .iter()
                        .all(|name| arrived(name) <= most.of(all)))
                );
            }
        }
    }
}

#[test]
fn any_history_keeps_to_the_limits_whatever_the_clock_does_and_then_comes_to_rest() {
    let strategies = [
        Strategy::Partition,
        Strategy::Partition,
        Strategy::HashRing {
            tokens_per_weight: 20,
        },
        Strategy::MultiRing { rings: 4 },
    ];
    each_seed(300, |rng| {
        let (mut members, mut spec) = random_world(rng);
        (spec.partitions, spec.limits) = (24, random_limits(rng));
        let (mut layout, mut auditor, mut now) =
            (build(&members, &spec).layout, Auditor::default(), 0);
        for _ in 0..60 {
            let at = rng.usize(..members.len());
            match rng.usize(..16) {
                0..=2 => change(rng, &mut members, &mut spec),
                3 => members[at].state = State::Down,
                4 | 5 => members[at].state = State::Up,
                6 => spec.strategy = strategies[rng.usize(..4)],
                7 => spec.partitions = [6, 12, 24, 48][rng.usize(..4)],
                8 => spec.limits.paused = rng.usize(..4) == 0,
                _ => {}
            }
            now += rng.i64(-400..900);
            let step = plan(&layout, &members, &spec, now).unwrap().layout;
            let bytes = codec::encode_layout(&step);
            let mut shuffled = members.clone();
            rng.shuffle(&mut shuffled);
            assert!(
                codec::encode_layout(&plan(&layout, &shuffled, &spec, now).unwrap().layout)
                    == bytes,
                "input order matters"
            );
            auditor.audit(&layout, &step, &members, &spec, now);
            layout = codec::decode_layout(&bytes).unwrap().0;
        }
        members
            .iter_mut()
            .for_each(|member| member.state = State::Up);
        spec.limits.paused = false;
        assert_at_rest(
            &settle(&layout, &members, &spec).0,
            &oracle(&members, &spec),
            &spec,
        );
    });
}

#[test]
fn no_step_spreads_a_partition_worse_than_both_its_ends() {
    each_seed(300, |rng| {
        let (mut members, mut spec) = random_world(rng);
        let layout = build(&members, &spec).layout;
        let count = members.len().max(spec.replicas);
        members.resize_with(count + 1, || random_member(rng, spec.topology.len()));
        let layout = settle(&layout, &members, &spec).0.layout;
        members
            .iter_mut()
            .filter(|_| rng.bool())
            .for_each(|member| member.member.domain.reverse());
        members
            .iter_mut()
            .for_each(|member| member.member.weight = [1.0, 5.0][rng.usize(..2)]);
        members[0].state = State::Down;
        spec.limits = Limits {
            per_member: Some(Amount::Count(2)),
            per_partition: 1,
            ..unpaced()
        };
        let step = plan(&layout, &members, &spec, 1_000_000).unwrap().layout;
        let spread = |row: &[&str]| {
            crowding(
                &row.iter()
                    .map(|name| step.member(name).unwrap())
                    .collect::<Vec<_>>(),
            )
        };
        // The end is as even as can be, so that leaves the start.
        assert!(
            rows(&layout)
                .iter()
                .zip(rows(&step))
                .all(|(old, new)| spread(&new) <= spread(old))
        );
    });
}

#[test]
fn primaries_change_little_and_failover_spreads() {
    each_seed(12, |rng| {
        let zones = [1, 3, 4, 5, 8][rng.usize(..5)];
        let pod = |rng: &mut Rng, at: usize| {
            member(
                rng.u32(..),
                &[&(at % zones).to_string()],
                [1.0, 2.0, 4.0][rng.usize(..3)],
            )
        };
        let mut members: Vec<_> = (0..rng.usize(24..80)).map(|at| pod(rng, at)).collect();
        let spec = Spec {
            limits: Limits {
                per_partition: 1,
                total: Amount::percent(2),
                ..unpaced()
            },
            ..spec(2048, 3, 1)
        };
        let mut layout = build(&members, &spec).layout;
        for _ in 0..5 {
            let at = rng.usize(..members.len());
            match rng.usize(..3) {
                0 => members.push(pod(rng, at)),
                1 => drop(members.remove(at)),
                _ => members[at].member.weight *= 2.0,
            }
            let next = settle(&layout, &members, &spec).0.layout;
            let (old, new) = (rows(&layout), rows(&next));
            let needed: usize = next
                .members
                .iter()
                .map(|m| leads(&new, &m.name).saturating_sub(leads(&old, &m.name)))
                .sum();
            let handed = |pair: &[Layout]| {
                rows(&pair[0])
                    .iter()
                    .zip(rows(&pair[1]))
                    .filter(|(old, new)| old[0] != new[0])
                    .count()
            };
            assert!(
                walk(&layout, &members, &spec)
                    .windows(2)
                    .map(handed)
                    .sum::<usize>()
                    <= 2 * needed
            );
            assert_failover_spreads(&new, 3.0);
            layout = next;
        }
    });
}

#[test]
fn failover_spreads_with_two_replicas_when_a_ring_doubles() {
    for (zones, count) in [("abc", 12), ("a", 12), ("abc", 30)] {
        // The last steps of a paced walk have little freedom, and may end a partition or two over.
        for (total, slack) in [(Amount::percent(100), 3.0), (Amount::percent(10), 5.0)] {
            let spec = Spec {
                limits: Limits {
                    per_partition: 1,
                    total,
                    ..unpaced()
                },
                ..spec(4096, 2, 1)
            };
            let members = zoned(&zones.repeat(2 * count / zones.len()));
            assert_failover_spreads(
                &rows(
                    &settle(&build(&members[..count], &spec).layout, &members, &spec)
                        .0
                        .layout,
                ),
                slack,
            );
        }
    }
}

fn leads(rows: &[Vec<&str>], name: &str) -> usize {
    rows.iter().filter(|row| row[0] == name).count()
}

fn assert_failover_spreads(rows: &[Vec<&str>], slack: f64) {
    let mut inherited = BTreeMap::<_, usize>::new();
    rows.iter()
        .for_each(|row| *inherited.entry((row[0], row[1])).or_default() += 1);
    for ((failed, heir), count) in inherited.into_iter().filter(|(_, count)| *count > 3) {
        let even = (leads(rows, failed) * leads(rows, heir)) as f64
            / (rows.len() - leads(rows, failed)) as f64;
        assert!(
            count as f64 <= 2.0 * even + slack,
            "{heir} inherits {count} of {failed}, and an even spread is {even}"
        );
    }
}
