//! Files as people have them all give the plan that a clean one does.

use crate::commands::pods;
use crate::support::process::{self, ringway, stderr};
use crate::support::{WEIGHT, ZONE, merged, ring};
use serde_json::{Value, json};

fn objects() -> Vec<Value> {
    let mut objects = [vec![ring(json!({}))], pods(5)].concat();
    objects[1]["metadata"]["labels"][WEIGHT] = "2.5".into();
    objects
}

fn plan(input: &[u8]) -> Value {
    process::json(
        ringway().args(["plan", "-f", "-", "--at", "2030-01-01T00:00:00Z"]),
        input,
    )
}

fn yaml(objects: &[Value]) -> String {
    objects
        .iter()
        .map(|object| serde_saphyr::to_string(object).unwrap())
        .collect::<Vec<_>>()
        .join("---\n")
}

#[test]
fn encodings_and_spellings_make_no_difference() {
    let (clean, list) = (
        yaml(&objects()),
        json!({"kind": "List", "items": objects()}).to_string(),
    );
    let wanted = plan(clean.as_bytes());
    assert_eq!(wanted["members"][0]["weight"], 2.5);
    let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(unit)
            .collect::<Vec<u8>>()
    };
    let others = "---\n---\n# Source: chart/templates/empty.yaml\n---\napiVersion: v1\nkind: Service\nmetadata: {name: x}\n---\n";
    let anchored = clean.replacen(
        "selector:\n    matchLabels:\n      app: cache",
        "selector: {matchLabels: &app {app: cache}}",
        1,
    );
    let anchored = anchored.replacen("---", "status: {copy: *app}\n---", 1);
    let stranger = merged(
        pods(1).remove(0),
        json!({"metadata": {"labels": {"app": "other"}}}),
    );
    let kindless: Vec<Value> = objects()[1..]
        .iter()
        .map(|pod| merged(pod.clone(), json!({"kind": null, "apiVersion": null})))
        .collect();
    for (name, bytes) in [
        ("a List", list.clone().into_bytes()),
        (
            "a PodList",
            format!(
                "{}\n{}",
                objects()[0],
                json!({"apiVersion": "v1", "kind": "PodList", "items": kindless})
            )
            .into_bytes(),
        ),
        ("CRLF", clean.replace('\n', "\r\n").into_bytes()),
        ("a byte-order mark", format!("\u{feff}{list}").into_bytes()),
        (
            "UTF-16 from PowerShell",
            wide(&clean.replace('\n', "\r\n"), u16::to_le_bytes),
        ),
        ("big-endian UTF-16", wide(&list, u16::to_be_bytes)),
        (
            "comments, empty documents and other kinds",
            format!("{others}{clean}...\n").into_bytes(),
        ),
        ("anchors", anchored.into_bytes()),
        (
            "a bare number in YAML",
            clean.replace("\"2.5\"", "2.5").into_bytes(),
        ),
        (
            "a bare number in JSON",
            list.replace("\"2.5\"", "2.5").into_bytes(),
        ),
        (
            "a pod of another app",
            yaml(&[objects(), vec![stranger]].concat()).into_bytes(),
        ),
    ] {
        assert_ne!(bytes, clean.as_bytes(), "{name}");
        assert_eq!(plan(&bytes), wanted, "{name}");
    }

    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("ring.yaml", yaml(&objects()[..1])),
        ("pods.JSON", json!(objects()[1..]).to_string()),
        ("notes.txt", "{".into()),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    assert_eq!(
        process::json(
            ringway()
                .args(["plan", "--at", "2030-01-01T00:00:00Z", "-f"])
                .arg(folder.path()),
            b""
        ),
        wanted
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
        plan(yaml(&objects).as_bytes())["notes"][0]["reason"],
        "MissingTopology"
    );
    objects.push(json!({"apiVersion": "v1", "kind": "Node", "metadata": {"name": "node-m-0", "labels": {ZONE: "z"}}}));
    assert_eq!(
        plan(yaml(&objects).as_bytes())["members"][0]["domain"],
        json!(["z", "node-m-0"])
    );
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let ring = "---\n# nothing\n---\nkind: Service\n---\napiVersion: ringway.dev/v1alpha1\nkind: Ring\nmetadata: {name: cache}\n\
        spec:\n  selector: {matchLabels: {app: cache}}\n  port: 80\n";
    let laughs: String = (1..12)
        .map(|at| format!("a{at}: &a{at} [{}]\n", format!("*a{}, ", at - 1).repeat(9)))
        .collect();
    for (text, says) in [
        (
            format!("{ring}  rebalance:\n    paused: true\n    intervall: 5m\n"),
            "input:14: spec.rebalance.intervall: unknown field",
        ),
        (
            format!("{ring}  rebalance: {{interval: 30}}\n"),
            "expected a duration, such as 30s",
        ),
        (format!("{ring}  weightLabel: 30\n"), "expected text\n"),
        (
            format!("{ring}  routing:\n    key:\n    - query: k\n    - heder: k\n"),
            "input:15: spec.routing.key[1].heder: unknown field",
        ),
        (
            format!("{ring}  routing: {{key: [{{pathRegex: '('}}]}}\n"),
            "input:12: spec.routing.key[0].pathRegex: unclosed group",
        ),
        (
            format!("{ring}  replicas: three\n"),
            "input:12: spec.replicas: invalid type",
        ),
        (
            ring.replace("name: cache", "name: cache, namspace: a"),
            "input:8: metadata.namspace: unknown field",
        ),
        (format!("{ring}  port: 81\n"), "line 12"),
        (
            format!("{ring}---\nkind: Pod\nmetadata:\n  name: p\nstatus: {{podIP: [1]}}\n"),
            "input:16: status.podIP",
        ),
        (
            format!("kind: A\na0: &a0 [x]\n{laughs}"),
            "standard input: ",
        ),
        (
            format!("kind: A\na: {}", "[".repeat(100_000)),
            "standard input: ",
        ),
        (
            "kind: Pod\nmetadata: {name: p}\n".to_owned(),
            "no object of kind Ring",
        ),
    ] {
        let said = stderr(ringway().args(["plan", "-f", "-"]), text.as_bytes());
        assert!(
            said.contains(says) && said.lines().count() == 1,
            "{says}: {said}"
        );
    }
    assert!(
        stderr(ringway().args(["plan", "-f", "-"]), b"a: b\nc: caf\xe9\n")
            .contains("line 2 is not valid UTF-8")
    );
    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(1 << 30).unwrap();
    assert!(
        stderr(ringway().args(["plan", "-f"]).arg(huge.path()), b"")
            .contains("larger than 256 MiB")
    );
}
