//! `--counts`: answers from sidecars' `/v1/load`, combined into one ring's traffic.

use super::files::{self, File, file_error};
use super::syntax;
use crate::cli::error::{Error, failed};
use crate::plan::Traffic;
use crate::ring::MAX_PARTITIONS;
use crate::ring::load::{COUNTS_PATH, Counts};
use serde_json::value::RawValue;
use std::ops::RangeInclusive;
use std::path::PathBuf;

/// No sidecar reports requests for a time outside this, and their rate could overflow.
const SECONDS: RangeInclusive<f64> = 1e-9..=1e12;

pub struct SavedCounts {
    pub ring_id: String,
    pub traffic: Traffic,
}

/// Reads every file. A file may hold several answers, one after another.
pub fn read(paths: &[PathBuf]) -> Result<SavedCounts, Error> {
    let mut sum: Option<RateSum> = None;
    for path in files::expand_folders(paths)? {
        let file = files::read(&path)?;
        for counts in parse(&file).map_err(|problem| file_error(&file.name, problem))? {
            let sum = sum.get_or_insert_with(|| RateSum::like(&counts, &file.name));
            sum.add(&counts)
                .map_err(|problem| file_error(&file.name, problem))?;
        }
    }

    let sum = sum.ok_or_else(|| failed("--counts: the folder has no .json file"))?;
    let ring_id = sum.ring_id.clone();
    let traffic = sum.into_traffic();
    let traffic =
        traffic.ok_or_else(|| failed("--counts: the sidecars have counted no request"))?;
    Ok(SavedCounts { ring_id, traffic })
}

fn parse(file: &File) -> Result<Vec<Counts>, String> {
    let not_counts = |why: String| format!("it is not an answer from {COUNTS_PATH}: {why}");
    let documents = syntax::parse(&file.text).map_err(not_counts)?;
    if documents.is_empty() {
        return Err("it is empty".to_owned());
    }
    let answers = documents.iter().map(|document| parse_answer(document));
    answers.collect::<Result<_, _>>().map_err(not_counts)
}

fn parse_answer(json: &RawValue) -> Result<Counts, String> {
    if !json.get().starts_with('{') {
        return Err("it is not a JSON object".to_owned());
    }
    let mut parser = serde_json::Deserializer::from_str(json.get());
    let counts: Counts = serde_path_to_error::deserialize(&mut parser).map_err(|error| {
        let message = error.to_string();
        message.replace("expected u64", "expected a whole number")
    })?;

    let partitions = counts.reads.len();
    if !(1..=MAX_PARTITIONS).contains(&partitions) || counts.writes.len() != partitions {
        return Err("reads and writes must each have one count for each partition".to_owned());
    }
    if counts.requests() > 0.0 && !SECONDS.contains(&counts.seconds) {
        return Err("seconds must be the time in which the requests were counted".to_owned());
    }
    Ok(counts)
}

/// The sidecars' rates, added up, so that one which has run for longer does not weigh more.
struct RateSum {
    /// Where the first answer was, which the others must agree with.
    first_file: String,
    ring_id: String,
    per_second: Traffic,
    /// Of the total rate, by chance alone. A count of n requests has a variance of n.
    variance: f64,
}

impl RateSum {
    fn like(first: &Counts, file_name: &str) -> Self {
        Self {
            first_file: file_name.to_owned(),
            ring_id: first.id.clone(),
            per_second: Traffic::none(first.reads.len()),
            variance: 0.0,
        }
    }

    fn add(&mut self, counts: &Counts) -> Result<(), String> {
        let first_file = &self.first_file;
        if counts.id != self.ring_id {
            return Err(format!("it counts another ring than {first_file} does"));
        }
        let (partitions, expected) = (counts.reads.len(), self.per_second.partitions());
        if partitions != expected {
            return Err(format!(
                "it counts {partitions} partitions, and {first_file} counts {expected}"
            ));
        }

        let requests = counts.requests();
        if requests > 0.0 {
            self.per_second.add_counts(counts, 1.0 / counts.seconds);
            self.variance += requests / counts.seconds.powi(2);
        }
        Ok(())
    }

    /// The planner judges chance by the total. So the rates are scaled to the number of requests
    /// that would be as noisy as they are, which is never more than were counted.
    fn into_traffic(self) -> Option<Traffic> {
        if self.variance == 0.0 {
            return None;
        }
        let mut traffic = self.per_second;
        traffic.scale(traffic.total() / self.variance);
        Some(traffic)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reads of two partitions, each of which one sidecar sent in so many seconds.
    fn combined(sidecars: [(u64, f64); 2]) -> Vec<f64> {
        let answers = [0, 1].map(|partition| {
            let (requests, seconds) = sidecars[partition];
            let mut reads = vec![0, 0];
            reads[partition] = requests;
            Counts {
                id: "id".to_owned(),
                zone: None,
                seconds,
                reads,
                writes: vec![0, 0],
            }
        });
        let mut sum = RateSum::like(&answers[0], "file");
        for counts in &answers {
            sum.add(counts).unwrap();
        }
        let reads = sum.into_traffic().unwrap().reads;
        reads.into_iter().map(f64::round).collect()
    }

    #[test]
    fn counts_of_equal_times_are_added_as_they_are() {
        assert_eq!(combined([(700, 60.0), (50, 60.0)]), [700.0, 50.0]);
    }

    #[test]
    fn a_longer_count_weighs_no_more_and_a_short_one_is_not_taken_for_certain() {
        assert_eq!(combined([(1_000_000, 1e5), (10, 1.0)]), [20.0, 20.0]);
    }

    #[test]
    fn an_answer_with_no_requests_and_no_time_changes_nothing() {
        assert_eq!(combined([(700, 60.0), (0, 0.0)]), [700.0, 0.0]);
    }
}
