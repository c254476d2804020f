//! The enums, the table in `docs/conditions.md` and the stored status agree.

use super::{ConditionStatus, ConditionType, Reason};
use crate::api::status::RingStatus;
use serde_json::json;

const DOCS: &str = include_str!("../../../docs/conditions.md");

/// A condition type, a status and a reason, as text.
type Row = [&'static str; 3];

fn rows_in_docs() -> Vec<Row> {
    let table = DOCS
        .lines()
        .skip_while(|line| !line.starts_with("| condition | status | reason |"))
        .take_while(|line| line.starts_with('|'));
    let heading_lines = 2;

    let mut rows = Vec::new();
    for line in table.skip(heading_lines) {
        let cells: Vec<&str> = line
            .split('|')
            .map(|cell| cell.trim().trim_matches('`'))
            .collect();
        rows.push([cells[1], cells[2], cells[3]]);
    }
    rows
}

fn rows_in_code() -> Vec<Row> {
    let mut rows = Vec::new();
    for kind in ConditionType::ALL {
        for &status in ConditionStatus::ALL {
            for reason in kind.reasons(status) {
                rows.push([kind.as_str(), status.as_str(), reason.as_str()]);
            }
        }
    }
    rows
}

#[test]
fn each_reason_has_one_row_in_the_docs_under_its_type_and_status() {
    let documented = rows_in_docs();
    for row in rows_in_code() {
        let count = documented.iter().filter(|other| **other == row).count();
        assert_eq!(count, 1, "docs/conditions.md needs one row for {row:?}");
    }
}

#[test]
fn each_row_in_the_docs_is_a_reason_of_that_type_and_status() {
    let possible = rows_in_code();
    for row in rows_in_docs() {
        assert!(
            possible.contains(&row),
            "docs/conditions.md has {row:?}, which the operator never gives"
        );
    }
}

#[test]
fn each_reason_belongs_to_a_condition() {
    let rows = rows_in_code();
    for reason in Reason::ALL {
        let is_listed = rows.iter().any(|[_, _, listed]| *listed == reason.as_str());
        assert!(is_listed, "no condition type lists {reason:?}");
    }
}

#[test]
fn a_reason_gives_its_condition_one_status() {
    for kind in ConditionType::ALL {
        for &status in ConditionStatus::ALL {
            for reason in kind.reasons(status) {
                assert_eq!(kind.status_for(reason), status, "{kind:?}, {reason:?}");
            }
        }
    }
}

#[test]
fn a_status_with_an_unknown_type_or_reason_is_still_read() {
    let condition = |kind: &str, status: &str, reason: &str| {
        json!({
            "type": kind,
            "status": status,
            "reason": reason,
            "message": "",
            "observedGeneration": 1,
            "lastTransitionTime": "2026-01-01T00:00:00Z",
        })
    };
    let conditions = json!([
        condition("FromANewerRelease", "Unknown", "Published"),
        condition("Ready", "True", "FromANewerRelease"),
    ]);

    let status: RingStatus = serde_json::from_value(json!({"conditions": conditions})).unwrap();

    assert!(status.is(ConditionType::Ready, ConditionStatus::True));
    assert_eq!(status.reason(ConditionType::Ready), None);
    assert_eq!(json!(status.conditions), conditions);
}
