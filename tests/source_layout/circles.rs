//! Finds import circles, between files and between folders.
//!
//! Each import is counted at the level where its two files part ways:
//!
//! - Between siblings, `x.rs` and everything in `x/` count as one. Siblings import one way only.
//! - Between `x.rs` and a file in `x/`, all of `x/` counts as one. So a parent that imports any of
//!   its children is imported by none of them.
//!
//! A circle of files always shows as a circle at one of these levels.

use crate::imports::{Import, file_name};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// For each file or folder, those that it imports, each with one import that shows it.
type Graph<'a> = BTreeMap<String, BTreeMap<String, &'a Import>>;

/// Describes circles until every file or folder that is on one has been named.
pub fn find(imports: &BTreeSet<Import>) -> Vec<String> {
    let mut graph = Graph::new();
    for import in imports {
        let (from, to) = nodes(import);
        graph.entry(from).or_default().entry(to).or_insert(import);
    }

    let mut named = BTreeSet::new();
    let mut descriptions = Vec::new();
    for start in graph.keys() {
        if !named.contains(start.as_str())
            && let Some(circle) = shortest_circle(&graph, start)
        {
            descriptions.push(describe(&graph, &circle));
            named.extend(circle);
        }
    }
    descriptions
}

/// The importing and the imported node, at the level where the import's files part ways.
fn nodes(Import { from, to }: &Import) -> (String, String) {
    let shared = from.iter().zip(to).take_while(|(a, b)| a == b).count();
    let folder = || {
        let names: String = from[..shared]
            .iter()
            .map(|name| format!("{name}/"))
            .collect();
        format!("src/{names}")
    };

    if shared == from.len() {
        (file_name(from), folder())
    } else if shared == to.len() {
        (folder(), file_name(to))
    } else {
        (from[..=shared].join("::"), to[..=shared].join("::"))
    }
}

/// A breadth-first search for a way from `start` back to it. The result has `start` at both ends.
fn shortest_circle<'a>(graph: &'a Graph<'_>, start: &'a str) -> Option<Vec<&'a str>> {
    let mut visited = BTreeSet::new();
    let mut trails = VecDeque::from([vec![start]]);
    while let Some(trail) = trails.pop_front() {
        let Some(imported) = graph.get(*trail.last()?) else {
            continue;
        };
        for next in imported.keys() {
            let longer = [trail.as_slice(), &[next]].concat();
            if next == start {
                return Some(longer);
            }
            if visited.insert(next) {
                trails.push_back(longer);
            }
        }
    }
    None
}

fn describe(graph: &Graph<'_>, circle: &[&str]) -> String {
    let mut text = circle.join(" -> ");
    for pair in circle.windows(2) {
        let Import { from, to } = graph[pair[0]][pair[1]];
        text += &format!("\n    {} imports {}", file_name(from), file_name(to));
    }
    text
}
