//! Finds and reads the files that `-f` names.

mod walk;

pub use walk::walk;

use super::encoding;
use crate::cli::error::{Error, failed};
use std::fmt::Display;
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const MAX_FILE_BYTES: usize = 256 << 20;
const MANIFEST_EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];

pub struct File {
    /// What messages call it.
    pub name: String,
    pub text: String,
}

/// Replaces each folder with the manifests in it, as kubectl does.
pub fn expand_folders(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            let manifests =
                manifests_in(path).map_err(|error| file_error(path.display(), error))?;
            files.extend(manifests);
        } else {
            files.push(path.clone());
        }
    }
    Ok(files)
}

fn manifests_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let is_manifest =
        |path: &PathBuf| path.is_file() && !walk::is_hidden(path) && has_manifest_extension(path);
    let entries = walk::sorted_entries(folder)?.into_iter();
    Ok(entries.filter(is_manifest).collect())
}

pub fn has_manifest_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    MANIFEST_EXTENSIONS
        .iter()
        .any(|known| extension.eq_ignore_ascii_case(known))
}

/// Reads a file as text. `-` is standard input.
pub fn read(path: &Path) -> Result<File, Error> {
    decode(path, read_bytes(path)?)
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = if is_stdin(path) {
        read_bounded(io::stdin(), 0)
    } else if path.is_dir() {
        return Err(file_error(name_of(path), "this is a folder; give one file"));
    } else {
        read_file(path)
    };
    bytes.map_err(|error| file_error(name_of(path), error))
}

/// Makes text of the bytes that were read from `path`.
pub fn decode(path: &Path, bytes: Vec<u8>) -> Result<File, Error> {
    let name = name_of(path);
    let text = encoding::decode(bytes).map_err(|problem| file_error(&name, problem))?;
    Ok(File { name, text })
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// What messages call a file.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    }
}

fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let length = fs::metadata(path)?.len() as usize;
    let file = fs::File::open(path)?;
    if length > MAX_FILE_BYTES {
        return Err(too_large());
    }
    read_bounded(file, length)
}

/// A pipe or a device does not tell its length, so the limit is applied while reading too.
fn read_bounded(reader: impl Read, expected_length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(expected_length + 1);
    reader
        .take(MAX_FILE_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(too_large());
    }
    Ok(bytes)
}

fn too_large() -> io::Error {
    io::Error::other(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20))
}

/// A problem with a file as a whole.
pub fn file_error(name: impl Display, problem: impl Display) -> Error {
    failed(format!("{name}: {problem}"))
}
