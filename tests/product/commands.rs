//! `plan`, `show`, `lookup`, `compare` and `demo`.

use crate::support::process::{self, Process, ROOT, ringway, stderr, stdout};
use crate::support::rig::RingFile;
use crate::support::{WEIGHT, client, eventually, ready_pod, stored::Stored};
use serde_json::{Value, json};
use std::process::{Command, Stdio};

pub fn pods(count: usize) -> Vec<Value> {
    (0..count)
        .map(|at| {
            ready_pod(
                &format!("m-{at}"),
                ["a", "b", "c"][at % 3],
                ([10, 0, 0, at as u8], 80).into(),
            )
        })
        .collect()
}

#[test]
fn show_lookup_the_library_and_the_documented_format_agree() {
    let file = RingFile::new(json!({}), pods(7));
    let shown = process::json(ringway().arg("show").arg(&file.path), b"");
    assert_eq!(
        [&shown["version"], &shown["partitions"], &shown["replicas"]],
        [1, 256, 3]
    );
    let name = |index: &Value| {
        shown["members"][index.as_u64().unwrap() as usize]["name"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let rows: Vec<Vec<String>> = shown["table"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row.as_array().unwrap().iter().map(name).collect())
        .collect();
    assert_eq!(
        rows,
        Stored::read(&std::fs::read(&file.path).unwrap())
            .unwrap()
            .rows
    );
    assert_eq!(file.owners("user-42"), rows[80]);
    let found = process::json(
        ringway()
            .args(["lookup", "--percent-decode"])
            .arg(&file.path)
            .arg("user%2d42"),
        b"",
    );
    assert_eq!(
        found,
        json!([{"key": "user-42", "partition": 80, "members": rows[80]}])
    );
}

#[test]
fn a_ring_in_format_1_opens_whole() {
    let shown = process::json(
        ringway().args(["show", &format!("{ROOT}/tests/fixtures/format-1.ring")]),
        b"",
    );
    let recorded: Value = serde_json::from_str(include_str!("../fixtures/format-1.json")).unwrap();
    assert_eq!(crate::support::merged(shown.clone(), recorded), shown);
}

#[test]
fn plan_says_what_moves_what_is_left_and_why_a_share_is_not_by_weight() {
    let mut file = RingFile::new(
        json!({"partitions": 1200, "rebalance": {"interval": "5m", "maxMoves": 150}}),
        pods(6),
    );
    file.pods = pods(7);
    let step = file.plan(&["--at", "2030-01-01T00:00:00Z"]);
    assert_eq!(
        [&step["moves"], &step["movesLeft"], &step["secondsLeft"]],
        [150.0, 250.0, 600.0]
    );
    assert_eq!(step["nextMoveTime"], "2030-01-01T00:05:00Z");
    assert_eq!(
        [
            &step["members"][6]["gained"],
            &step["members"][6]["due"],
            &step["domains"][0]["lost"]
        ],
        [150.0, 400.0, 150.0]
    );
    assert_eq!(step["notes"][0]["reason"], "SpreadDecides");
    assert_eq!(file.plan(&["--at", "2030-01-01T00:04:59Z"])["moves"], 0);

    file.edit_pod("m-1", json!({"metadata": {"labels": {WEIGHT: "abc"}}}));
    let mut command = ringway();
    let text = stdout(
        command
            .args(["plan", "-f", "-", "--at", "2030-01-01T00:05:00Z", "--from"])
            .arg(&file.path),
        file.manifests().as_bytes(),
    );
    for said in [
        "+150 -0",
        "Left: 100 moves",
        "next step is in 5m",
        "pod m-1 has ringway.dev/weight: \"abc\"",
        "not weight",
    ] {
        assert!(text.contains(said), "{said}: {text}");
    }
}

#[test]
fn a_failed_plan_says_why_in_one_line_and_leaves_the_out_file_alone() {
    let file = RingFile::new(json!({}), pods(3));
    let (bytes, damaged) = (
        std::fs::read(&file.path).unwrap(),
        file.folder.path().join("damaged.ring"),
    );
    std::fs::write(&damaged, &bytes[..bytes.len() / 2]).unwrap();
    let mut command = ringway();
    let said = stderr(
        command
            .args(["plan", "-f", "-", "--out"])
            .arg(&file.path)
            .arg("--from")
            .arg(&damaged),
        file.manifests().as_bytes(),
    );
    assert_eq!(
        said,
        format!("error: {}: it is cut short\n", damaged.display())
    );

    // The write itself fails: no file may grow past nothing.
    let script = format!(
        "trap '' XFSZ; ulimit -f 0; exec \"$0\" plan -f - --out {}",
        file.path.display()
    );
    let said = stderr(
        Command::new("sh")
            .args(["-c", &script])
            .arg(ringway().get_program()),
        file.manifests().as_bytes(),
    );
    assert!(said.starts_with("error: cannot write"), "{said}");
    assert_eq!(std::fs::read(&file.path).unwrap(), bytes);
    assert_eq!(std::fs::read_dir(file.folder.path()).unwrap().count(), 2);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let file = RingFile::new(json!({"partitions": 65536}), pods(3));
    for arguments in [
        vec!["show", file.path.to_str().unwrap(), "-o", "json"],
        vec!["completions", "bash"],
        vec!["crd"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = ringway()
            .args(arguments)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
    }
}

#[test]
fn every_command_has_an_example_in_its_help() {
    for command in [
        "demo",
        "plan",
        "show",
        "lookup",
        "compare",
        "operator",
        "proxy",
        "crd",
        "completions",
        "wait",
    ] {
        assert!(
            stdout(ringway().args([command, "--help"]), b"").contains("\nExample"),
            "{command}"
        );
    }
    assert_eq!(
        stdout(ringway().arg("--version"), b""),
        format!("ringway {}\n", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn compare_measures_each_strategy_and_the_baseline() {
    let compared = process::json(
        ringway().args(["compare", "--members", "16", "--zones", "4"]),
        b"",
    );
    let [table, multi, hash, modulo] = &compared["strategies"].as_array().unwrap()[..] else {
        panic!("{compared}")
    };
    assert_eq!(
        (
            &table["worstDeviation"],
            &table["bytes"],
            &table["loss"]["moved"]
        ),
        (&json!(0.0), &json!(24576), &json!(0.0625))
    );
    assert_eq!(
        [&multi["tokens"]["bytes"], &hash["tokens"]["bytes"]],
        [16 * 16 * 8, 16 * 1000 * 8]
    );
    assert_eq!(
        [
            &table["badlySpread"],
            &multi["badlySpread"],
            &hash["badlySpread"]
        ],
        [0, 0, 0]
    );
    assert!(
        hash["worstDeviation"].as_f64() > Some(0.0) && modulo["join"]["moved"].as_f64() > Some(0.7)
    );
    assert_eq!(
        (&modulo["worstRise"], &modulo["fewestPartners"]),
        (&json!(1.0), &json!(4))
    );
    let own = stdout(
        ringway().args(["compare", "-f", "-"]),
        RingFile::new(json!({}), pods(7)).manifests().as_bytes(),
    );
    assert!(own.starts_with("7 members, 256 partitions"), "{own}");
}

#[tokio::test]
async fn the_demo_loses_no_request_and_its_curl_lines_work() {
    let mut demo = Process::start(ringway().args(["demo", "--serve"]));
    eventually("the demo serves", async || {
        demo.log().contains("status page")
    })
    .await;
    let said = demo.log();
    assert!(
        said.contains(" requests, 0 failed.")
            && said.contains("repairs")
            && said.contains("hand-off"),
        "{said}"
    );
    let line = said
        .lines()
        .find(|line| line.contains("X-Ring-Key"))
        .unwrap();
    assert!(
        stdout(
            Command::new("sh").args(["-c", line]).env("no_proxy", "*"),
            b""
        )
        .contains("holds partition")
    );
    let admin = said
        .trim_end()
        .rsplit_once("http://")
        .unwrap()
        .1
        .trim_end_matches('/')
        .parse()
        .unwrap();
    assert_eq!(client::get(admin, "/").await.status, 200);
    demo.signal("INT");
    assert!(demo.exit().await.success());
}
