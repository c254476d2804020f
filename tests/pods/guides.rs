//! Follows each guide in `docs/guides` on real pods, as a reader would.
//!
//! A guide's `console` blocks are its test. Each line that begins with `$ ` is run in a shell, and
//! must print the lines below it. There, `...` stands for any text. Pods' addresses, spans of time
//! and the widths of columns may differ.

use crate::helpers::install;
use crate::page::assert_owners_are_drawn;
use crate::propagation::{wait_until_replacement_is_published, wait_until_sidecars_are_current};
use crate::support::cluster::namespace::Namespace;
use crate::support::process::{ROOT, output};
use regex::Regex;
use std::fs;

#[tokio::test(flavor = "multi_thread")]
async fn the_tutorial_runs_as_written() {
    follow("tutorial.md").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cache_guide_runs_as_written() {
    follow("cache.md").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_store_guide_runs_as_written() {
    follow("store.md").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sessions_guide_runs_as_written() {
    follow("sessions.md").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rooms_guide_runs_as_written() {
    let namespace = follow("rooms.md").await;
    // Here, because a Ring of its own would wait another minute for its owners.
    assert_owners_are_drawn(&namespace).await;
}

/// A command in a guide, and the output that the guide shows for it.
struct Step {
    command: String,
    shown: String,
}

async fn follow(guide: &str) -> Namespace {
    let steps = steps_in(&fs::read_to_string(format!("{ROOT}/docs/guides/{guide}")).unwrap());
    assert!(!steps.is_empty(), "{guide} has no commands");

    let namespace = install().await.namespace;
    for Step { command, shown } in steps {
        // A change reaches the operator and the sidecars a moment after it is made. A reader types
        // slowly enough not to notice, but a test does not.
        if command.starts_with("kubectl exec ") {
            wait_until_sidecars_are_current(&namespace).await;
        }
        let printed = run(&namespace, &command);
        assert!(
            matches(&shown, &printed),
            "$ {command}\n{guide} shows:\n{shown}\nbut it printed:\n{printed}"
        );
        if let Some(pod) = command.strip_prefix("kubectl delete pod ") {
            wait_until_replacement_is_published(&namespace, pod).await;
        }
    }
    namespace
}

fn steps_in(guide: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    for rest in guide.split("```console\n").skip(1) {
        let (block, _) = rest.split_once("```").unwrap();
        for line in block.split_inclusive('\n') {
            match line.strip_prefix("$ ") {
                Some(command) => steps.push(Step {
                    command: command.trim_end().to_owned(),
                    shown: String::new(),
                }),
                None => steps.last_mut().unwrap().shown.push_str(line),
            }
        }
    }
    steps
}

/// What a terminal would show. A guide may show a command that fails, so errors are output too.
fn run(namespace: &Namespace, command: &str) -> String {
    let script = format!("exec 2>&1; ringway() {{ \"$RINGWAY_BINARY\" \"$@\"; }}; {command}");
    let finished = output(namespace.command("bash").args(["-c", &script]), b"");
    String::from_utf8(finished.stdout).unwrap()
}

fn matches(shown: &str, printed: &str) -> bool {
    let literal_parts: Vec<String> = shown
        .split("...")
        .map(|part| regex::escape(&normalized(part)))
        .collect();
    let pattern = format!("^{}$", literal_parts.join(".*"));
    Regex::new(&pattern).unwrap().is_match(&normalized(printed))
}

/// The text on one line, without what changes from run to run.
fn normalized(text: &str) -> String {
    let address_or_time = Regex::new(r"^(\d+(\.\d+){3}:\d+|(\d+[ms])+[,.]?)$").unwrap();
    let words: Vec<_> = text
        .split_whitespace()
        .map(|word| address_or_time.replace(word, "_"))
        .collect();
    words.join(" ")
}
