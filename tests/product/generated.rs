//! Files that are made from the code must match it. `RINGWAY_REGENERATE=1 cargo test generated` rewrites them.

use crate::support::process::{ROOT, ringway, stdout};
use serde_json::Value;

fn assert_current(path: &str, wanted: &str) {
    let path = format!("{ROOT}/{path}");
    if std::env::var_os("RINGWAY_REGENERATE").is_some() {
        std::fs::write(&path, wanted).unwrap();
    }
    assert!(
        std::fs::read_to_string(&path).unwrap() == wanted,
        "{path} is stale; run RINGWAY_REGENERATE=1 cargo test generated"
    );
}

#[test]
fn both_copies_of_the_crd_match_the_types() {
    let crd = stdout(ringway().arg("crd"), b"");
    assert_current("crds/rings.yaml", &crd);
    assert_current("charts/ringway/files/rings.yaml", &crd);
}

fn describe(schema: &Value, path: &str, rows: &mut String) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let description = field["description"]
            .as_str()
            .unwrap_or_else(|| panic!("{path}{name} has no description"));
        let mut kind = field["type"]
            .as_str()
            .unwrap_or("integer or string")
            .to_owned();
        if let Some(values) = field["enum"].as_array() {
            kind = values
                .iter()
                .filter_map(Value::as_str)
                .collect::<Vec<_>>()
                .join(", ");
        } else if !field["maximum"].is_null() {
            kind = format!("{} to {}", field["minimum"], field["maximum"]);
        }
        let default = match &field["default"] {
            _ if schema["required"]
                .as_array()
                .is_some_and(|required| required.contains(&name.as_str().into())) =>
            {
                "required".into()
            }
            Value::Null | Value::Object(_) => String::new(),
            Value::String(text) => format!("`{text}`"),
            other => format!("`{other}`"),
        };
        *rows += &format!("| `{path}{name}` | {kind} | {default} | {description} |\n");
        describe(field, &format!("{path}{name}."), rows);
        if name != "join" {
            describe(&field["items"], &format!("{path}{name}[]."), rows);
        }
    }
}

#[test]
fn the_reference_matches_the_fields_comments() {
    let crd: Value = serde_saphyr::from_str(&stdout(ringway().arg("crd"), b"")).unwrap();
    let mut page = "# The Ring resource\n\n<!-- Generated from the comments in src/api and src/ring/routing.rs. -->\n\n\
        `apiVersion: ringway.dev/v1alpha1`, `kind: Ring`. A Ring is namespaced, and its name has at most 63 characters.\n\
        Durations are written as `500ms`, `90s` or `1h30m`. `kubectl explain ring.spec` shows the same text.\n"
        .to_owned();
    for part in ["spec", "status"] {
        page +=
            &format!("\n## {part}\n\n| field | values | default | meaning |\n|---|---|---|---|\n");
        describe(
            &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"][part],
            "",
            &mut page,
        );
    }
    assert_current("docs/ring.md", &page);
}
