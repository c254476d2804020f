//! Checks the docs without a cluster: guides show the example files as they are, and links resolve.
//! `tests/pods/guides.rs` runs the guides' commands on real pods.
#![allow(clippy::unwrap_used)]

use regex::Regex;
use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const FENCE: &str = "```";

/// The Markdown files in a folder of the repository, and in the folders below it.
fn pages_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(Path::new(ROOT).join(folder)).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_in(path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// A page's text without its code blocks, where `#` and `](` mean something else.
fn prose(page: &Path) -> String {
    read(page).split(FENCE).step_by(2).collect()
}

/// The targets of the links and images in some text, but for those that leave the repository.
fn relative_links(text: &str) -> Vec<&str> {
    let link = Regex::new(r"\]\(([^)\s]+)\)").unwrap();
    link.captures_iter(text)
        .map(|found| found.get(1).unwrap().as_str())
        .filter(|target| !target.contains("://"))
        .collect()
}

/// The anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim();
    let mut anchor = title.to_lowercase().replace(' ', "-");
    anchor.retain(|character| character.is_alphanumeric() || "-_".contains(character));
    anchor
}

fn has_anchor(page: &Path, anchor: &str) -> bool {
    prose(page)
        .lines()
        .any(|line| line.starts_with('#') && anchor_of(line) == anchor)
}

fn resolves(page: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if path.is_empty() {
        page.to_owned()
    } else {
        page.with_file_name(path)
    };
    target.exists() && (anchor.is_empty() || has_anchor(&target, anchor))
}

#[test]
fn every_link_and_anchor_resolves() {
    let mut pages = pages_in("docs");
    pages.push(Path::new(ROOT).join("README.md"));
    pages.push(Path::new(ROOT).join("CONTRIBUTING.md"));

    let mut broken = Vec::new();
    for page in &pages {
        for link in relative_links(&prose(page)) {
            if !resolves(page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn the_rooms_guide_shows_the_worker_as_it_is() {
    let guide = read(&Path::new(ROOT).join("docs/guides/rooms.md"));
    let (_, rest) = guide.split_once("```python\n").unwrap();
    let (shown, _) = rest.split_once(FENCE).unwrap();

    assert!(read(&Path::new(ROOT).join("examples/rooms/worker.py")).contains(shown));
}

/// Each YAML block in a guide is a copy of the last YAML file that the guide linked to before it.
#[test]
fn guides_show_the_example_files_as_they_are() {
    for guide in pages_in("docs/guides") {
        let name = guide.display();
        let text = read(&guide);
        let sections: Vec<&str> = text.split("```yaml\n").collect();
        assert!(sections.len() > 1, "{name} shows no manifest");

        for pair in sections.windows(2) {
            let example = relative_links(pair[0])
                .into_iter()
                .rfind(|link| link.ends_with(".yaml"))
                .unwrap_or_else(|| panic!("{name} shows a manifest, and links to no file for it"));
            let (shown, _) = pair[1].split_once(FENCE).unwrap();

            let file = read(&guide.with_file_name(example));
            assert_eq!(shown, file, "{name} differs from {example}");
        }
    }
}
