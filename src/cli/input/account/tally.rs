//! Counts things by what became of them.

use super::outcome::Outcome;
use serde::{Serialize, Serializer};
use std::collections::BTreeMap;

const MAX_EXAMPLES: usize = 3;

#[derive(Clone, Default)]
pub struct Tally(BTreeMap<Outcome, Line>);

/// The field names are those of `-o json`.
#[derive(Clone, Serialize)]
pub struct Line {
    pub reason: Outcome,
    pub count: usize,
    /// The first few names, each once.
    examples: Vec<String>,
    #[serde(skip)]
    has_more_names: bool,
}

impl Tally {
    pub fn add(&mut self, outcome: Outcome, name: &str) {
        let line = self.line(outcome);
        line.count += 1;
        line.add_example(name);
    }

    pub fn merge(&mut self, other: Self) {
        for other_line in other.0.into_values() {
            let line = self.line(other_line.reason);
            line.count += other_line.count;
            line.has_more_names |= other_line.has_more_names;
            for name in &other_line.examples {
                line.add_example(name);
            }
        }
    }

    fn line(&mut self, reason: Outcome) -> &mut Line {
        self.0.entry(reason).or_insert_with(|| Line {
            reason,
            count: 0,
            examples: Vec::new(),
            has_more_names: false,
        })
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.0.values()
    }

    /// All of it on one line, or `none`.
    pub fn summary(&self) -> String {
        let describe = |line: &Line| format!("{} {}", line.count, line.words());
        let parts: Vec<String> = self.lines().map(describe).collect();
        if parts.is_empty() {
            return "none".to_owned();
        }
        parts.join(", ")
    }
}

impl Line {
    fn add_example(&mut self, name: &str) {
        if self.examples.iter().any(|example| example == name) {
            return;
        }
        if self.examples.len() < MAX_EXAMPLES {
            self.examples.push(name.to_owned());
        } else {
            self.has_more_names = true;
        }
    }

    /// Such as `not Ready (cache-1, cache-4)`.
    pub fn words(&self) -> String {
        let more = if self.has_more_names { ", ..." } else { "" };
        let examples = self.examples.join(", ");
        format!("{} ({examples}{more})", self.reason.words())
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.lines())
    }
}
