//! `tests/product/chart/inject_files.rs` holds the meaning of values against kubectl itself.

use super::{Edit, edit, read_value};
use proptest::prelude::*;
use serde_json::{Value, json};

/// Writes every document that has a field `change` anew.
fn rewrite(text: &str) -> Result<String, String> {
    edit(text, |root| match root.at(&["change"]) {
        Some(_) => Ok(Edit::Changed),
        None => Ok(Edit::Unchanged),
    })
}

#[test]
fn only_changed_documents_are_written_anew() {
    let kept = "# one\r\nkept:   [ 1,2 ] # here\r\n--- # two\n\n---\n# Source: a.yaml\n";
    let rewritten = rewrite(&format!("{kept}change: [on, 0644]\n---\nlast:  1"));
    let expected = format!("{kept}change:\n- on\n- 0644\n---\nlast:  1");
    assert_eq!(rewritten.unwrap(), expected);
}

#[test]
fn json_stays_json_with_its_order_and_its_digits() {
    let rewritten = rewrite("{\"a\":1.0}\n {\"z\":123456789012345678901234,\"change\":\"1\"}\n");
    let changed = "{\n  \"z\": 123456789012345678901234,\n  \"change\": \"1\"\n}";
    assert_eq!(rewritten.unwrap(), format!("{{\"a\":1.0}}\n {changed}\n"));
}

#[test]
fn a_problem_names_its_line_in_the_file() {
    for (text, expected) in [
        ("a: 1\n---\nb: 1\nc: d: e\n", "line 4: "),
        ("a: 1\n--- b\n", "line 2: kubectl allows only a comment"),
        ("a: 1\n...\nb: 2\n", "line 1: another document"),
        ("# a\nwords\n", "line 2: this is not a Kubernetes object"),
        ("a: {{ .Values.a }}\n", "is this a template?"),
        ("a: &a [*a]\n", "inside its own anchor"),
        ("a: {<<: 1}\n", "<< takes a map"),
    ] {
        let problem = rewrite(text).unwrap_err();
        assert!(problem.contains(expected), "{text}: {problem}");
    }
}

#[test]
fn nesting_and_aliases_are_bounded() {
    let nested = |inner: &str, depth| format!("{}{inner}{}", "[".repeat(depth), "]".repeat(depth));
    for text in [
        format!("a: {}", nested("", 200)),
        format!("{{\"a\": {}}}", nested("", 200)),
        format!("a: &a {}\nb: {}", nested("", 100), nested("*a", 100)),
    ] {
        assert!(rewrite(&text).unwrap_err().contains("over 128 deep"));
    }

    let mut doubling = "a0: &a0 x\n".to_owned();
    for level in 1..64 {
        doubling += &format!("a{level}: &a{level} [*a{0}, *a{0}]\n", level - 1);
    }
    assert!(rewrite(&doubling).unwrap_err().contains("over 64 MiB"));
}

fn any_value() -> impl Strategy<Value = Value> {
    let text = || {
        prop_oneof![
            "[-?:#&*!|>'\"<~., \\\\\n\r\tnoy01\u{85}\u{2028}]{0,6}",
            ".{0,4}"
        ]
    };
    let scalar = prop_oneof![
        text().prop_map(Value::from),
        any::<Option<i64>>().prop_map(Value::from),
    ];
    scalar.prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #[test]
    fn what_is_written_reads_the_same(value in any_value()) {
        let document = json!({"value": value});
        let written = super::write_yaml::document(&document.clone().into());
        prop_assert_eq!(read_value(&written), Ok(document), "{}", written);
    }

    #[test]
    fn rewriting_any_text_keeps_its_meaning(text in "[-?:#&*!|>'\"<,\\[\\]{} \nao1]{0,16}") {
        let text = format!("change: {text}\n");
        if let (Ok(rewritten), Ok(value)) = (rewrite(&text), read_value(&text)) {
            prop_assert_eq!(read_value(&rewritten), Ok(value), "{}", rewritten);
        }
    }
}
