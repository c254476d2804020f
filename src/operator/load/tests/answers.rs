//! Which answers are believed, and the bounds on asking.

use crate::operator::load::answer::{CountedTable, DropCause, NoCounts, parse};
use crate::operator::load::limits::{concurrent_calls, max_answer_bytes, round_period};
use crate::ring::MAX_PARTITIONS;
use crate::ring::load::Counts;
use serde_json::{Value, json};
use std::time::Duration;

fn table() -> CountedTable {
    CountedTable {
        id: "id".to_owned(),
        partitions: 2,
    }
}

/// Parses a good answer, with these fields in place of its own.
fn parse_with(fields: &Value) -> Result<Counts, NoCounts> {
    let mut answer = json!({"id": "id", "seconds": 2.0, "reads": [1, 2], "writes": [3, 4]});
    for (name, value) in fields.as_object().unwrap() {
        answer[name] = value.clone();
    }
    parse(answer.to_string().as_bytes(), &table())
}

#[test]
fn an_answer_may_have_fields_of_a_later_release() {
    assert_eq!(parse_with(&json!({"later": 1})).unwrap().writes, [3, 4]);
}

#[test]
fn nonsense_is_dropped_as_invalid() {
    for fields in [
        json!({"reads": [1]}),
        json!({"reads": [], "writes": []}),
        json!({"reads": [-1, 2]}),
        json!({"reads": [u64::MAX, u64::MAX]}),
        json!({"reads": [30_000_000, 0]}),
        json!({"seconds": -1.0}),
        json!({"seconds": 1e300}),
        json!({"seconds": null}),
        json!({"zone": "z".repeat(254)}),
    ] {
        let cause = parse_with(&fields).unwrap_err().drop_cause();
        assert_eq!(cause, Some(DropCause::Invalid), "{fields}");
    }
    let infinite = r#"{"id": "id", "seconds": 1e999, "reads": [1, 2], "writes": [3, 4]}"#;
    for body in ["", "<html>", infinite] {
        let cause = parse(body.as_bytes(), &table()).unwrap_err().drop_cause();
        assert_eq!(cause, Some(DropCause::Invalid), "{body}");
    }
}

#[test]
fn counts_for_another_table_are_missing_and_not_nonsense() {
    for fields in [json!({"id": "other"}), json!({"reads": [1], "writes": [1]})] {
        assert_eq!(parse_with(&fields), Err(NoCounts::OtherTable));
    }
    assert_eq!(NoCounts::OtherTable.drop_cause(), None);
}

#[test]
fn rounds_come_twice_an_interval_within_bounds() {
    let period = |interval| round_period(Duration::from_secs(interval)).as_secs();
    assert_eq!([0, 1, 10, 30, 300].map(period), [1, 1, 5, 15, 15]);
}

#[test]
fn the_busiest_sidecars_answer_fits_and_all_calls_together_stay_small() {
    for partitions in [1, 256, 65_536, MAX_PARTITIONS] {
        // A million reads and writes a second, for an hour.
        let counts = vec![3_600_000_000 / partitions as u64; partitions];
        let answer = json!({"id": "id", "seconds": 3600.0, "reads": counts, "writes": counts});
        let limit = max_answer_bytes(partitions);
        assert!(answer.to_string().len() <= limit, "{partitions}");
        assert!(limit * concurrent_calls(partitions) < 33 << 20);
    }
}
