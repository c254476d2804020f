//! How answers add up, and what a loss of them does.

use crate::operator::load::aggregator::{Aggregator, MAX_ZONES};
use crate::operator::load::answer::NoCounts;
use crate::operator::load::histories::SWEEPS_UNTIL_WRITTEN_OFF;
use crate::operator::load::reading::{Collecting, Reading};
use crate::operator::load::streak::LASTING_SWEEPS;
use crate::operator::load::sweep::Sweep;
use crate::ring::load::Counts;

const PARTITIONS: usize = 2;
const MEMBERS: usize = 2;
const SECONDS: f64 = 10.0;

type Answer = Result<Counts, NoCounts>;

fn reads_over(seconds: f64, reads: [u64; PARTITIONS]) -> Answer {
    Ok(Counts {
        id: "id".to_owned(),
        zone: None,
        seconds,
        reads: reads.into(),
        writes: vec![0; PARTITIONS],
    })
}

fn reads(reads: [u64; PARTITIONS]) -> Answer {
    reads_over(SECONDS, reads)
}

/// The pods are `pod-0`, `pod-1` and so on.
fn sweep(answers: &[Answer]) -> Sweep {
    let mut sweep = Sweep::new([], PARTITIONS, SECONDS);
    for (index, answer) in answers.iter().enumerate() {
        sweep.record(format!("pod-{index}"), answer.clone());
    }
    sweep
}

/// The reading after so many sweeps with the same answers.
fn after(aggregator: &mut Aggregator, sweeps: u32, answers: &[Answer]) -> Reading {
    let readings: Vec<Reading> = (0..sweeps)
        .map(|_| aggregator.add(sweep(answers), MEMBERS))
        .collect();
    readings.last().unwrap().clone()
}

/// One that has heard two sidecars, each of which calls one partition.
fn counting(first: u64, second: u64) -> (Aggregator, Reading) {
    let mut aggregator = Aggregator::default();
    let reading = after(&mut aggregator, 3, &[reads([first, 0]), reads([0, second])]);
    assert!(reading.estimate.is_some());
    (aggregator, reading)
}

#[test]
fn rounds_ask_at_most_128_and_a_sweep_asks_each_once() {
    let pods: Vec<String> = (0..300).map(|index| format!("pod-{index}")).collect();
    let mut sweep = Sweep::new(pods.clone(), PARTITIONS, SECONDS);
    let mut rounds = Vec::new();
    while !sweep.has_asked_all() {
        rounds.push(sweep.next_round());
    }
    assert_eq!(
        rounds.iter().map(Vec::len).collect::<Vec<_>>(),
        [128, 128, 44]
    );
    assert_eq!(rounds.concat(), pods);
}

#[test]
fn answers_add_up_as_rates_whatever_time_they_cover() {
    let sweep = sweep(&[reads_over(30.0, [300, 0]), reads_over(5.0, [0, 50])]);
    assert_eq!(sweep.sample.reads, [100.0, 100.0]);
}

#[test]
fn an_answer_that_covers_under_half_of_the_sweep_is_missing() {
    let sweep = sweep(&[reads_over(4.9, [300, 0]), reads_over(0.0, [0, 0])]);
    assert_eq!(sweep.sample.total(), 0.0);
    let is_missing = |rate: &Result<f64, NoCounts>| *rate == Err(NoCounts::JustStarted);
    assert!(sweep.rates.values().all(is_missing));
}

#[test]
fn a_sweep_is_dropped_only_if_it_lacks_over_a_tenth_of_the_traffic() {
    for (second, is_dropped) in [(1_100, true), (900, false)] {
        let (mut aggregator, before) = counting(9_000, second);
        let reading = after(
            &mut aggregator,
            1,
            &[reads([9_000, 0]), Err(NoCounts::Slow)],
        );
        assert_eq!(reading == before, is_dropped, "{second}");
    }
}

#[test]
fn pods_that_are_gone_or_too_old_hold_up_no_sweep() {
    for rest in [vec![], vec![Err(NoCounts::TooOld)]] {
        let (mut aggregator, before) = counting(5_000, 5_000);
        let reading = after(
            &mut aggregator,
            1,
            &[vec![reads([5_000, 0])], rest].concat(),
        );
        assert!(reading.estimate.is_some() && reading != before);
    }
}

#[test]
fn a_lasting_loss_withdraws_the_estimate_until_the_sidecar_is_written_off() {
    let (mut aggregator, before) = counting(5_000, 5_000);
    let answers = [reads([5_000, 0]), Err(NoCounts::TooLarge)];
    assert_eq!(after(&mut aggregator, LASTING_SWEEPS - 1, &answers), before);

    let lost = after(
        &mut aggregator,
        SWEEPS_UNTIL_WRITTEN_OFF - LASTING_SWEEPS + 1,
        &answers,
    );
    assert_eq!(lost.state, Collecting::CountsMissing);
    assert!(lost.estimate.is_none());

    let written_off = after(&mut aggregator, 1, &answers);
    assert_eq!(written_off.state, Collecting::Counting);
    assert!(written_off.estimate.is_some());
    let silent = written_off.silent.unwrap();
    assert_eq!(silent.names, "pod-1");
    assert_eq!(silent.first_cause, NoCounts::TooLarge);
}

#[test]
fn the_lesser_part_of_the_traffic_is_never_taken_for_all_of_it() {
    let (mut aggregator, _) = counting(4_000, 6_000);
    let answers = [reads([4_000, 0]), Err(NoCounts::Slow)];
    let reading = after(&mut aggregator, 5 * SWEEPS_UNTIL_WRITTEN_OFF, &answers);
    assert_eq!(reading.state, Collecting::CountsMissing);
    assert!(reading.estimate.is_none());
}

#[test]
fn a_new_leader_that_hears_one_sidecar_in_ten_has_no_estimate() {
    for heard in [reads([5_000, 0]), reads([0, 0])] {
        let mut aggregator = Aggregator::default();
        let mut answers = vec![Err(NoCounts::JustStarted); 10];
        after(&mut aggregator, 1, &answers);

        answers.fill(Err(NoCounts::Slow));
        answers[0] = heard;
        for _ in 0..2 * SWEEPS_UNTIL_WRITTEN_OFF {
            assert!(after(&mut aggregator, 1, &answers).estimate.is_none());
        }
        let reading = after(&mut aggregator, 1, &answers);
        assert_eq!(reading.state, Collecting::CountsMissing);
    }
}

#[test]
fn the_first_call_to_a_new_sidecar_holds_up_no_sweep() {
    let (mut aggregator, before) = counting(5_000, 5_000);
    let new = Err(NoCounts::JustStarted);
    let answers = [reads([5_000, 0]), reads([0, 5_000]), new];
    assert!(after(&mut aggregator, 1, &answers) != before);
}

#[test]
fn having_no_sidecars_or_hearing_none_is_reported() {
    let state = |answers: &[Answer]| after(&mut Aggregator::default(), 100, answers).state;
    assert_eq!(state(&[]), Collecting::NoSidecars);
    assert_eq!(state(&[Err(NoCounts::Slow)]), Collecting::CountsMissing);
    assert_eq!(state(&[Err(NoCounts::TooOld)]), Collecting::CountsMissing);
}

#[test]
fn when_traffic_stops_the_estimate_is_kept_and_a_blip_changes_nothing() {
    let (mut aggregator, before) = counting(5_000, 5_000);
    let quiet = after(
        &mut aggregator,
        LASTING_SWEEPS,
        &[reads([9, 0]), reads([0, 9])],
    );
    assert_eq!(quiet.state, Collecting::TooLittleTraffic);
    assert_eq!(quiet.estimate, before.estimate);

    let blip = after(&mut aggregator, 1, &[reads([9, 0]), Err(NoCounts::Slow)]);
    assert_eq!(blip, quiet);
}

#[test]
fn made_up_zones_do_not_pile_up() {
    let mut aggregator = Aggregator::default();
    let mut reading = Reading::default();
    for number in 0..2 * MAX_ZONES {
        let mut counts = reads([5_000, 5_000]).unwrap();
        counts.zone = Some(format!("zone-{number}"));
        reading = after(&mut aggregator, 1, &[Ok(counts)]);
    }
    let zones = &reading.estimate.unwrap().reads_by_zone;
    assert!(zones.len() <= MAX_ZONES + 1 && zones[""] > 0.0);
}
