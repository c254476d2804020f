//! Sorts the documents of one file by their kinds.

use super::dump::{self, Dump};
use crate::cli::error::Error;
use crate::cli::input::account::{Note, NoteReason, Outcome, Tally};
use crate::cli::input::document::Document;
use crate::cli::input::lists::{self, Entry};
use crate::cli::input::objects::{Kind, Node, Objects, OtherWorkload, Workload};
use crate::cli::input::ring::{self, RingManifest};
use std::path::Path;

#[derive(Default)]
pub struct Contents {
    pub rings: Vec<RingManifest>,
    pub objects: Objects,
    /// The objects that no Ring has a use for.
    pub skipped: Tally,
    pub notes: Vec<Note>,
    pub has_object: bool,
    /// What the first document that is no Kubernetes object is instead.
    pub first_stranger: Option<String>,
}

impl Contents {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let dump = dump::read(path)?;
        Self::of(&dump).or_else(|error| Self::of(&dump.with_blanks_quoted().ok_or(error)?))
    }

    fn of(dump: &Dump) -> Result<Self, Error> {
        let file_name = &dump.file.name;
        let mut contents = Self::default();
        let mut strangers = 0;

        lists::for_each_entry(&dump.file, &mut |entry| match entry {
            Entry::Object(document) => {
                contents.has_object = true;
                contents.add(document, file_name)
            }
            Entry::Other { location, problem } => {
                strangers += 1;
                let describe = || location.error("", problem).to_string();
                contents.first_stranger.get_or_insert_with(describe);
                Ok(())
            }
        })?;

        // A file with nothing else in it is counted as a file.
        if contents.has_object {
            for _ in 0..strangers {
                contents.skipped.add(Outcome::NotKubernetes, file_name);
            }
        }
        for container in &dump.logs {
            contents.skipped.add(Outcome::Logs, container);
        }
        Ok(contents)
    }

    fn add(&mut self, document: &Document<'_>, file_name: &str) -> Result<(), Error> {
        if ring::is_ring(document) {
            self.rings.push(ring::read(document, file_name)?);
            return Ok(());
        }
        let objects = &mut self.objects;
        match Kind::of(document) {
            Some(Kind::Pod) => objects.add_pod(document.parse()?),
            Some(Kind::Node) => objects.nodes.push(Node::new(&document.parse()?)),
            Some(Kind::StatefulSet) => {
                let set = Workload::stateful_set(document, file_name)?;
                objects.workloads.push(set);
            }
            Some(Kind::Deployment) => match Workload::deployment(document, file_name) {
                Ok(deployment) => objects.workloads.push(deployment),
                // It may well be another application's.
                Err(problem) => {
                    self.skipped.add(Outcome::Unreadable, "Deployment");
                    let message = format!("{file_name}: a Deployment was skipped: {problem}");
                    self.notes
                        .push(NoteReason::Unreadable.with_message(message));
                }
            },
            None => match OtherWorkload::of(document) {
                Some(workload) => objects.other_workloads.push(workload),
                None => self.skipped.add(Outcome::OtherKind, &document.type_name()),
            },
        }
        Ok(())
    }
}
