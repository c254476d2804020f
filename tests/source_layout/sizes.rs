//! The limits on folders and on lines.

use crate::Sources;
use std::collections::BTreeMap;

const MAX_FILES_PER_FOLDER: usize = 14;
/// rustfmt's width. It does not apply that to comments, strings or the bodies of macros.
const MAX_COLUMNS: usize = 100;

pub fn crowded_folders(sources: &Sources) -> Vec<String> {
    let mut file_counts: BTreeMap<&str, usize> = BTreeMap::new();
    for path in sources.keys() {
        if let Some((folder, _)) = path.rsplit_once('/') {
            *file_counts.entry(folder).or_default() += 1;
        }
    }

    file_counts
        .into_iter()
        .filter(|&(_, count)| count > MAX_FILES_PER_FOLDER)
        .map(|(folder, count)| format!("{folder}/ has {count} files, over {MAX_FILES_PER_FOLDER}"))
        .collect()
}

pub fn long_lines(sources: &Sources) -> Vec<String> {
    let mut problems = Vec::new();
    for (path, text) in sources {
        for (line, number) in text.lines().zip(1..) {
            let columns = line.chars().count();
            if columns > MAX_COLUMNS {
                problems.push(format!(
                    "{path}:{number} has {columns} columns, over {MAX_COLUMNS}"
                ));
            }
        }
    }
    problems
}
