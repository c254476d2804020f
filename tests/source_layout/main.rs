//! The rules that keep the source easy to read: no import circles, small folders and short lines.

mod circles;
mod imports;
mod samples;
mod scanner;
mod sizes;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// The text of Rust files, by their path from the root of the repository.
type Sources = BTreeMap<String, String>;

#[test]
fn imports_point_one_way() {
    let sources = read_sources(&["src"]);
    assert_no_problems(&circles::find(&imports::find(&sources)));
}

#[test]
fn no_folder_has_too_many_files() {
    let sources = read_sources(&["src", "tests"]);
    assert_no_problems(&sizes::crowded_folders(&sources));
}

#[test]
fn no_line_is_too_long() {
    let sources = read_sources(&["src", "tests", "benches", "examples", "fuzz/targets"]);
    assert_no_problems(&sizes::long_lines(&sources));
}

#[track_caller]
fn assert_no_problems(problems: &[String]) {
    assert!(problems.is_empty(), "\n{}\n", problems.join("\n"));
}

fn read_sources(folders: &[&str]) -> Sources {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut sources = Sources::new();
    let mut unread: Vec<String> = folders.iter().map(ToString::to_string).collect();

    while let Some(folder) = unread.pop() {
        for entry in fs::read_dir(root.join(&folder)).expect("the folder can be listed") {
            let entry = entry.expect("the folder can be listed");
            let path = format!("{folder}/{}", entry.file_name().display());
            if entry.path().is_dir() {
                unread.push(path);
            } else if path.ends_with(".rs") {
                let text = fs::read_to_string(entry.path()).expect("the file can be read");
                sources.insert(path, text);
            }
        }
    }
    sources
}
