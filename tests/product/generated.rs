//! Files that are made from the code must match it.
//!
//! `RINGWAY_REGENERATE=1 cargo test generated` rewrites them.

use crate::support::process::{ROOT, ringway, stdout};
use serde_json::{Value, json};
use std::fs;

const REFERENCE_INTRODUCTION: &str = "\
# The Ring resource

<!-- Generated from the comments in src/api and src/ring/routing.rs. -->

`apiVersion: ringway.dev/v1alpha1`, `kind: Ring`. A Ring is namespaced, and its name has at most \
63 characters.
Durations are written as `500ms`, `90s` or `1h30m`. `kubectl explain ring.spec` shows the same text.
";
const TABLE_HEAD: &str = "| field | values | default | meaning |\n|---|---|---|---|\n";

#[test]
fn both_copies_of_the_crd_match_the_types() {
    let crd = stdout(ringway().arg("crd"), b"");
    assert_current("crds/rings.yaml", &crd);
    assert_current("charts/ringway/files/rings.yaml", &crd);
}

#[test]
fn the_reference_matches_the_fields_comments() {
    let crd: Value = serde_saphyr::from_str(&stdout(ringway().arg("crd"), b"")).unwrap();
    let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];

    let mut page = REFERENCE_INTRODUCTION.to_owned();
    for section in ["spec", "status"] {
        page += &format!("\n## {section}\n\n{TABLE_HEAD}");
        add_rows(&schema["properties"][section], "", &mut page);
    }
    assert_current("docs/ring.md", &page);
}

fn assert_current(path: &str, expected: &str) {
    let path = format!("{ROOT}/{path}");
    if std::env::var_os("RINGWAY_REGENERATE").is_some() {
        fs::write(&path, expected).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == expected,
        "{path} is stale; run RINGWAY_REGENERATE=1 cargo test generated"
    );
}

/// Adds a row for each field of an object, and for the fields within those.
fn add_rows(object: &Value, prefix: &str, page: &mut String) {
    let Some(fields) = object["properties"].as_object() else {
        return;
    };
    let required = object["required"].as_array();
    for (name, field) in fields {
        let path = format!("{prefix}{name}");
        let values = allowed_values(field);
        let default = if required.is_some_and(|names| names.contains(&json!(name))) {
            "required".to_owned()
        } else {
            default_value(field)
        };
        let Some(meaning) = field["description"].as_str() else {
            panic!("{path} has no description");
        };
        *page += &format!("| `{path}` | {values} | {default} | {meaning} |\n");

        add_rows(field, &format!("{path}."), page);
        // The items of `join` are key sources again, which have their rows already.
        if name != "join" {
            add_rows(&field["items"], &format!("{path}[]."), page);
        }
    }
}

fn allowed_values(field: &Value) -> String {
    if let Some(variants) = field["enum"].as_array() {
        let names: Vec<&str> = variants.iter().filter_map(Value::as_str).collect();
        names.join(", ")
    } else if !field["maximum"].is_null() {
        format!("{} to {}", field["minimum"], field["maximum"])
    } else {
        field["type"]
            .as_str()
            .unwrap_or("integer or string")
            .to_owned()
    }
}

fn default_value(field: &Value) -> String {
    match &field["default"] {
        Value::Null | Value::Object(_) => String::new(),
        Value::String(text) => format!("`{text}`"),
        other => format!("`{other}`"),
    }
}
