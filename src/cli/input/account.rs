//! What became of each file, object and pod of the input, and the notes that go with that.

mod note;
mod outcome;
mod tally;

pub use note::{Note, NoteReason};
pub use outcome::Outcome;
pub use tally::Tally;

use crate::cli::output::{self, printable};
use serde::Serialize;
use std::io::{self, Write};

/// A cluster without zone labels would otherwise get a line for each pod.
const MAX_NOTES_SHOWN: usize = 10;

/// Each thing is counted once. The field names are those of `-o json`.
#[derive(Clone, Default, Serialize)]
pub struct Account {
    /// The one that the pods were taken from, unless nothing names one.
    pub namespace: Option<String>,
    pub files: Tally,
    /// All but Pods. Their examples are kinds, or kinds with names.
    pub objects: Tally,
    pub pods: Tally,
    /// What is wrong with single pods.
    #[serde(skip)]
    pub pod_notes: Vec<Note>,
    /// What could not be read.
    #[serde(skip)]
    pub file_notes: Vec<Note>,
    /// What was assumed, or is missing.
    #[serde(skip)]
    pub other_notes: Vec<Note>,
}

impl Account {
    /// For an error, where there is no table to look at.
    pub fn summary_of_files(&self) -> String {
        let mut summary = format!(
            "Files: {}. Objects: {}",
            self.files.summary(),
            self.objects.summary()
        );
        if let Some(first) = self.file_notes.first() {
            summary += &format!(". Note: {}", first.message);
        }
        summary
    }

    /// Why there are too few members.
    pub fn summary_of_pods(&self) -> String {
        let mut objects = self.objects.lines();
        if let Some(line) = objects.find(|line| line.reason == Outcome::NotExpanded) {
            let words = line.words();
            return format!(
                "Workloads: {} {words}; give the pods themselves",
                line.count
            );
        }
        if self.pods.lines().next().is_some() {
            return format!("Pods: {}", self.pods.summary());
        }
        let objects = self.objects.summary();
        format!("The input has no Pod, and no workload that stands for one. Objects: {objects}")
    }

    pub fn print_table(&self, out: &mut dyn Write) -> io::Result<()> {
        let pods = match &self.namespace {
            Some(namespace) => format!("pods, for namespace {}", printable(namespace)),
            None => "pods".to_owned(),
        };
        let mut rows = Vec::new();
        for (what, tally) in [
            ("files", &self.files),
            ("objects", &self.objects),
            (pods.as_str(), &self.pods),
        ] {
            for line in tally.lines() {
                let words = line.words();
                rows.push(format!("{what}\t{}\t{}", line.count, printable(&words)));
            }
        }
        writeln!(out)?;
        output::table(out, "INPUT\tCOUNT\tOUTCOME", rows.into_iter())
    }

    /// Prints the account's notes around `about_ring`, in the order of [`Self::notes`].
    pub fn print_notes(&self, out: &mut dyn Write, about_ring: &[Note]) -> io::Result<()> {
        print_first(out, &self.pod_notes, "problems with pods")?;
        print_all(out, about_ring)?;
        print_first(out, &self.file_notes, "problems with files")?;
        print_first(out, &self.other_notes, "notes on the input")
    }

    pub fn notes<'a>(&'a self, about_ring: &'a [Note]) -> Vec<&'a Note> {
        let groups = [
            &self.pod_notes[..],
            about_ring,
            &self.file_notes,
            &self.other_notes,
        ];
        groups.into_iter().flatten().collect()
    }
}

fn print_first(out: &mut dyn Write, notes: &[Note], what: &str) -> io::Result<()> {
    let (shown, hidden) = notes.split_at(notes.len().min(MAX_NOTES_SHOWN));
    print_all(out, shown)?;
    if !hidden.is_empty() {
        let count = hidden.len();
        writeln!(
            out,
            "Note: there are {count} more {what}; -o json lists all."
        )?;
    }
    Ok(())
}

fn print_all(out: &mut dyn Write, notes: &[Note]) -> io::Result<()> {
    for note in notes {
        writeln!(out, "Note: {}.", printable(&note.message))?;
    }
    Ok(())
}
