//! Files as people have them all give the plan that a clean one does, or name their mistake.

mod account;
mod dumps;
mod folders;
mod workloads;

use crate::support::manifests::{WEIGHT, ZONE, merged, ready_pods, ring};
use crate::support::process::{self, ringway, stderr};
use serde_json::{Value, json};
use std::fs;

const PLAN: [&str; 4] = ["plan", "--at", "2030-01-01T00:00:00Z", "-f"];

/// A Ring and five pods, the first of which has weight 2.5.
fn objects() -> Vec<Value> {
    let mut objects = vec![ring(json!({}))];
    objects.extend(ready_pods(5));
    objects[1]["metadata"]["labels"][WEIGHT] = "2.5".into();
    objects
}

fn plan(input: impl AsRef<[u8]>) -> Value {
    process::json(ringway().args(PLAN).arg("-"), input.as_ref())
}

fn plan_error(input: impl AsRef<[u8]>) -> String {
    stderr(ringway().args(["plan", "-f", "-"]), input.as_ref())
}

fn yaml(objects: &[Value]) -> String {
    let document = |object| serde_saphyr::to_string(object).unwrap();
    let documents: Vec<String> = objects.iter().map(document).collect();
    documents.join("---\n")
}

fn json_list() -> String {
    json!({"kind": "List", "items": objects()}).to_string()
}

fn utf16(text: &str, encode_unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let with_mark = format!("\u{feff}{text}");
    with_mark.encode_utf16().flat_map(encode_unit).collect()
}

#[track_caller]
fn assert_plans_like_clean_yaml(input: impl AsRef<[u8]>) {
    let clean = yaml(&objects());
    assert_ne!(input.as_ref(), clean.as_bytes());
    let expected = plan(clean);
    assert_eq!(expected["members"][0]["weight"], 2.5);
    assert_eq!(without_account(plan(input)), without_account(expected));
}

fn without_account(plan: Value) -> Value {
    merged(plan, json!({"input": null}))
}

/// What became of the `files`, the `objects` or the `pods`, like `Used 3, NotReady 1`.
fn account(output: &Value, things: &str) -> String {
    let describe = |line: &Value| format!("{} {}", line["reason"].as_str().unwrap(), line["count"]);
    let lines = output["input"][things].as_array().unwrap();
    lines.iter().map(describe).collect::<Vec<_>>().join(", ")
}

/// The message of the first note with this reason.
#[track_caller]
fn note<'a>(output: &'a Value, reason: &str) -> &'a str {
    let mut notes = output["notes"].as_array().unwrap().iter();
    let note = notes.find(|note| note["reason"] == reason);
    note.expect(reason)["message"].as_str().unwrap()
}

fn member_names(plan: &Value) -> Vec<&str> {
    let members = plan["members"].as_array().unwrap().iter();
    members.map(|one| one["name"].as_str().unwrap()).collect()
}

#[test]
fn encodings_make_no_difference() {
    let crlf = yaml(&objects()).replace('\n', "\r\n");
    assert_plans_like_clean_yaml(&crlf);
    assert_plans_like_clean_yaml(format!("\u{feff}{}", json_list()));
    // As PowerShell writes a file.
    assert_plans_like_clean_yaml(utf16(&crlf, u16::to_le_bytes));
    assert_plans_like_clean_yaml(utf16(&json_list(), u16::to_be_bytes));
}

#[test]
fn lists_make_no_difference() {
    assert_plans_like_clean_yaml(json_list());

    // As the API server lists pods: with no kind of their own.
    let mut pods = objects();
    let ring = pods.remove(0);
    let without_kind = |pod| merged(pod, json!({"kind": null, "apiVersion": null}));
    let items: Vec<Value> = pods.into_iter().map(without_kind).collect();
    let pod_list = json!({"apiVersion": "v1", "kind": "PodList", "items": items});
    assert_plans_like_clean_yaml(format!("{ring}\n{pod_list}"));
}

#[test]
fn anchors_and_bare_numbers_make_no_difference() {
    let clean = yaml(&objects());
    let block_selector = "selector:\n    matchLabels:\n      app: cache";
    let anchored_selector = "selector: {matchLabels: &app {app: cache}}";
    let anchored = clean.replacen(block_selector, anchored_selector, 1);
    assert_plans_like_clean_yaml(anchored.replacen("---", "status: {copy: *app}\n---", 1));

    assert_plans_like_clean_yaml(clean.replace("\"2.5\"", "2.5"));
    assert_plans_like_clean_yaml(json_list().replace("\"2.5\"", "2.5"));
}

#[test]
fn letter_case_and_stray_spaces_make_no_difference() {
    let clean = json_list();
    for (written, slip) in [
        (r#""kind":"Pod""#, r#""kind":"pod ""#),
        (r#""kind":"List""#, r#""kind":"list""#),
        (r#""status":"True""#, r#""status":true"#),
        (r#""name":"m-1""#, r#""name":" m-1 ""#),
        (r#""labels":{"app":"cache""#, r#""labels":{"app ":"cache ""#),
        (r#""node-m-1""#, r#""node-m-1 ""#),
        (r#""10.0.0.1""#, r#"" 10.0.0.1""#),
    ] {
        assert!(clean.contains(written), "{written}");
        assert_plans_like_clean_yaml(clean.replace(written, slip));
    }
}

#[test]
fn comments_empty_documents_and_other_objects_make_no_difference() {
    let from_helm = "---\n---\n# Source: chart/templates/empty.yaml\n\
        ---\napiVersion: v1\nkind: Service\nmetadata: {name: x}\n---\n";
    assert_plans_like_clean_yaml(format!("{from_helm}{}...\n", yaml(&objects())));

    let mut other_apps_pod = ready_pods(1).remove(0);
    other_apps_pod["metadata"]["labels"]["app"] = "other".into();
    let mut objects = objects();
    objects.push(other_apps_pod);
    assert_plans_like_clean_yaml(yaml(&objects));
}

#[test]
fn a_folder_gives_its_yaml_and_json_files() {
    let objects = objects();
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("ring.yaml", yaml(&objects[..1])),
        ("pods.JSON", json!(objects[1..]).to_string()),
        ("notes.txt", "{".to_owned()),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let from_folder = process::json(ringway().args(PLAN).arg(folder.path()), b"");
    assert_eq!(
        without_account(from_folder),
        without_account(plan(yaml(&objects)))
    );
}

#[test]
fn a_zone_may_come_from_a_node() {
    let mut objects = objects();
    objects[1] = merged(
        objects[1].take(),
        json!({"metadata": {"labels": {ZONE: null}}}),
    );
    assert_eq!(
        plan(yaml(&objects))["notes"][0]["reason"],
        "MissingTopology"
    );

    objects.push(json!({
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": "node-m-0", "labels": {ZONE: "z"}},
    }));
    assert_eq!(
        plan(yaml(&objects))["members"][0]["domain"],
        json!(["z", "node-m-0"])
    );
}

#[track_caller]
fn assert_refused_in_one_line(input: &str, expected: &str) {
    let complaint = plan_error(input);
    assert!(complaint.contains(expected), "{expected}: {complaint}");
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
}

#[test]
fn a_mistake_is_named_with_its_line() {
    const ELEVEN_LINES: &str = "---\n# nothing\n---\nkind: Service\n---\n\
        apiVersion: ringway.dev/v1alpha1\nkind: Ring\nmetadata: {name: cache}\n\
        spec:\n  selector: {matchLabels: {app: cache}}\n  port: 80\n";
    for (more_lines, expected) in [
        (
            "  rebalance:\n    paused: true\n    intervall: 5m\n",
            "input:14: spec.rebalance.intervall: unknown field",
        ),
        (
            "  rebalance: {interval: 30}\n",
            "expected a duration, such as 30s",
        ),
        ("  weightLabel: 30\n", "expected text\n"),
        (
            "  routing:\n    key:\n    - query: k\n    - heder: k\n",
            "input:15: spec.routing.key[1].heder: unknown field",
        ),
        (
            "  routing: {key: [{pathRegex: '('}]}\n",
            "input:12: spec.routing.key[0].pathRegex: unclosed group",
        ),
        (
            "  replicas: three\n",
            "input:12: spec.replicas: invalid type",
        ),
        ("  port: 81\n", "line 12"),
        (
            "  replicas:\u{a0}2\n  rings: 2\n",
            "line 12 has a no-break space",
        ),
        (
            "---\nkind: Pod\nmetadata:\n  name: p\nstatus: {podIP: [1]}\n",
            "input:16: status.podIP",
        ),
    ] {
        assert_refused_in_one_line(&format!("{ELEVEN_LINES}{more_lines}"), expected);
    }

    let misspelt = ELEVEN_LINES.replace("name: cache", "name: cache, namspace: a");
    assert_refused_in_one_line(&misspelt, "input:8: metadata.namspace: unknown field");
    assert_refused_in_one_line("kind: Pod\nmetadata: {name: p}\n", "no object of kind Ring");
    assert!(plan_error(b"a: b\nc: caf\xe9\n").contains("line 2 is not valid UTF-8"));
}

#[test]
fn input_that_would_exhaust_memory_or_the_stack_is_refused() {
    // Each line has nine aliases of the one before.
    let mut aliases = "kind: A\na0: &a0 [x]\n".to_owned();
    for level in 1..12 {
        let items = format!("*a{}, ", level - 1).repeat(9);
        aliases += &format!("a{level}: &a{level} [{items}]\n");
    }
    assert_refused_in_one_line(&aliases, "standard input: ");

    let nested = format!("kind: A\na: {}", "[".repeat(100_000));
    assert_refused_in_one_line(&nested, "standard input: ");

    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(1 << 30).unwrap();
    let complaint = stderr(ringway().args(["plan", "-f"]).arg(huge.path()), b"");
    assert!(complaint.contains("larger than 256 MiB"), "{complaint}");
}
