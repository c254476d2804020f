//! Collects what is wrong with a spec, field by field.

use crate::api::labels::{is_label_key, is_label_value};
use std::ops::RangeInclusive;

/// One thing that is wrong with one field.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{path}: {problem}")]
pub struct FieldError {
    pub path: String,
    pub problem: String,
}

/// The problems found so far. Each check takes the field's path below `spec`.
#[derive(Default)]
pub struct FieldErrors(Vec<FieldError>);

impl FieldErrors {
    pub fn into_vec(self) -> Vec<FieldError> {
        self.0
    }

    pub fn add(&mut self, path: &str, problem: &str) {
        self.0.push(FieldError {
            path: format!("spec.{path}"),
            problem: problem.to_owned(),
        });
    }

    /// The number must be from 1 to `max`.
    pub fn check_number(&mut self, path: &str, number: usize, max: usize) {
        if !(1..=max).contains(&number) {
            let problem = format!("write a number from 1 to {max}, not {number}");
            self.add(path, &problem);
        }
    }

    pub fn check_entries(&mut self, path: &str, count: usize, allowed: RangeInclusive<usize>) {
        if !allowed.contains(&count) {
            let (min, max) = allowed.into_inner();
            self.add(path, &format!("give {min} to {max} entries, not {count}"));
        }
    }

    pub fn check_label_key(&mut self, path: &str, key: &str) {
        if !is_label_key(key) {
            self.add(path, &format!("{key:?} is not a label's name"));
        }
    }

    pub fn check_label_value(&mut self, path: &str, value: &str) {
        if !is_label_value(value) {
            self.add(path, &format!("{value:?} is not a label's value"));
        }
    }
}
