//! Reads every file that `-f` leads to, and counts those that give nothing.
//!
//! A file that was named must be readable. A folder holds all sorts, so a bad file in it stops the
//! command only if it is at the top, and seems to have objects that a plan needs.

mod contents;
mod dump;

use super::account::{Account, NoteReason, Outcome};
use super::files::{self, file_error};
use super::objects::Objects;
use super::ring::RingManifest;
use crate::cli::error::{Error, failed};
use contents::Contents;
use regex::bytes::Regex;
use std::path::{Path, PathBuf};

const HELM_ACTION: &str = r"\{\{-? *(\.Values|\.Release|\.Chart|include |define |toYaml )";
const NEEDED_KIND: &str = r#"kind"?: *"?(Ring|Pod|Node|StatefulSet|Deployment)(List)?\b"#;

#[derive(Default)]
pub struct Manifests {
    pub rings: Vec<RingManifest>,
    pub objects: Objects,
    pub in_subfolders: Objects,
    pub account: Account,
}

/// How a file was come by.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Subfolder,
    Folder,
    Named,
}

impl Manifests {
    pub fn read(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut manifests = Self::default();
        let mut found = Vec::new();
        for path in paths {
            if files::is_stdin(path) || !path.is_dir() {
                found.push((path.clone(), Origin::Named));
            } else {
                found.extend(manifests.list_folder(path)?);
            }
        }

        for (path, origin) in found {
            let outcome = match Contents::read(&path) {
                Ok(contents) => manifests.add(contents, origin)?,
                Err(error) => manifests.skip(&path, origin, error)?,
            };
            manifests.count_file(outcome, &path);
        }
        Ok(manifests)
    }

    /// Returns the files to read, and counts the rest.
    fn list_folder(&mut self, folder: &Path) -> Result<Vec<(PathBuf, Origin)>, Error> {
        let listing = files::walk(folder).map_err(|error| file_error(folder.display(), error))?;
        for path in &listing.hidden {
            self.count_file(Outcome::Hidden, path);
        }
        for path in &listing.special {
            self.count_file(Outcome::Unreadable, path);
        }
        for (path, error) in &listing.unreadable_folders {
            self.count_file(Outcome::Unreadable, path);
            self.note_unreadable(&file_error(path.display(), error));
        }

        let mut found = Vec::new();
        for path in listing.files {
            if !files::has_manifest_extension(&path) {
                self.count_file(Outcome::OtherExtension, &path);
            } else if path.parent() == Some(folder) {
                found.push((path, Origin::Folder));
            } else {
                found.push((path, Origin::Subfolder));
            }
        }
        Ok(found)
    }

    fn add(&mut self, contents: Contents, origin: Origin) -> Result<Outcome, Error> {
        for mut ring in contents.rings {
            ring.is_from_subfolder = origin == Origin::Subfolder;
            self.rings.push(ring);
        }
        match origin {
            Origin::Subfolder => self.in_subfolders.append(contents.objects),
            Origin::Folder | Origin::Named => self.objects.append(contents.objects),
        }
        self.account.objects.merge(contents.skipped);
        self.account.file_notes.extend(contents.notes);

        if contents.has_object {
            return Ok(Outcome::Used);
        }
        match contents.first_stranger {
            Some(problem) if origin == Origin::Named => Err(failed(problem)),
            Some(_) => Ok(Outcome::NotKubernetes),
            None => Ok(Outcome::Empty),
        }
    }

    /// Why a file that gave `error` can be done without, or else the error.
    fn skip(&mut self, path: &Path, origin: Origin, error: Error) -> Result<Outcome, Error> {
        // A pipe cannot be read again.
        if files::is_stdin(path) || !path.is_file() {
            return Err(error);
        }
        let bytes = files::read_bytes(path);
        let has = |pattern: &str| match (&bytes, Regex::new(pattern)) {
            (Ok(bytes), Ok(pattern)) => pattern.is_match(&without_zeros(bytes)),
            _ => false,
        };

        match origin {
            Origin::Named if has(HELM_ACTION) => Err(failed(format_args!(
                "{error}; it is a chart's template, so give the output of `helm template`"
            ))),
            Origin::Named => Err(error),
            _ if has(HELM_ACTION) => Ok(Outcome::HelmTemplate),
            Origin::Folder if bytes.is_err() || has(NEEDED_KIND) => Err(error),
            Origin::Folder | Origin::Subfolder => {
                self.note_unreadable(&error);
                Ok(Outcome::Unreadable)
            }
        }
    }

    fn count_file(&mut self, outcome: Outcome, path: &Path) {
        self.account.files.add(outcome, &files::name_of(path));
    }

    fn note_unreadable(&mut self, error: &Error) {
        let note = NoteReason::Unreadable.with_message(format!("skipped {error}"));
        self.account.file_notes.push(note);
    }
}

/// So that a pattern is found in UTF-16 too.
fn without_zeros(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().copied().filter(|&byte| byte != 0).collect()
}
