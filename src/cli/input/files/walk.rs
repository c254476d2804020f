//! Lists all that is in a folder, at any depth.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::{fs, io};

/// Each list has what is nearest to the top first, and is otherwise sorted.
#[derive(Default)]
pub struct Listing {
    pub files: Vec<PathBuf>,
    /// Files, and folders, which are not entered. Git keeps its own versions of files in those, and
    /// so does the kubelet.
    pub hidden: Vec<PathBuf>,
    /// Pipes, sockets, devices, and links that lead nowhere.
    pub special: Vec<PathBuf>,
    pub unreadable_folders: Vec<(PathBuf, io::Error)>,
}

pub fn walk(root: &Path) -> io::Result<Listing> {
    let mut listing = Listing::default();
    // A mounted volume is made of symbolic links, so they are followed, but never in a circle.
    let mut visited = BTreeSet::new();
    let mut unread = VecDeque::from([root.to_owned()]);

    while let Some(folder) = unread.pop_front() {
        if !visited.insert(fs::canonicalize(&folder)?) {
            continue;
        }
        let paths = match sorted_entries(&folder) {
            Ok(paths) => paths,
            Err(error) if folder == root => return Err(error),
            Err(error) => {
                listing.unreadable_folders.push((folder, error));
                continue;
            }
        };
        for path in paths {
            if is_hidden(&path) {
                listing.hidden.push(path);
            } else if path.is_dir() {
                unread.push_back(path);
            } else if path.is_file() {
                listing.files.push(path);
            } else {
                listing.special.push(path);
            }
        }
    }
    Ok(listing)
}

pub fn sorted_entries(folder: &Path) -> io::Result<BTreeSet<PathBuf>> {
    let entries = fs::read_dir(folder)?;
    entries.map(|entry| Ok(entry?.path())).collect()
}

pub fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.as_encoded_bytes().starts_with(b".")
}
