//! What all commands have in common: help, the version, and output to a pipe.

use crate::support::manifests::ready_pods;
use crate::support::process::{ringway, stdout};
use crate::support::ring_file::RingFile;
use serde_json::json;

#[test]
fn a_closed_pipe_is_no_error() {
    let file = RingFile::new(json!({"partitions": 65536}), ready_pods(3));
    let show = ["show", file.path.to_str().unwrap(), "-o", "json"];
    for arguments in [&show[..], &["completions", "bash"], &["crd"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = ringway().args(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert!(output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let commands =
        "demo plan show lookup compare operator proxy crd completions wait restore inject";
    for command in commands.split(' ') {
        let help = stdout(ringway().args([command, "--help"]), b"");
        assert!(help.contains("\nExample"), "{command}");
    }
}

#[test]
fn the_version_is_the_crates() {
    let version = stdout(ringway().arg("--version"), b"");
    assert_eq!(version, format!("ringway {}\n", env!("CARGO_PKG_VERSION")));
}
