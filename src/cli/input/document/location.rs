//! Where an object is, for errors that name its file, line and field.

use crate::cli::error::{Error, failed};
use crate::cli::input::files::File;
use crate::cli::input::lines;
use std::fmt::Display;

/// Where an object is in its file.
pub struct Location<'a> {
    file: &'a File,
    /// Which of the file's documents, not counting empty ones.
    document_index: usize,
    /// Which item, in each List around it.
    item_indices: Vec<usize>,
}

impl<'a> Location<'a> {
    pub fn new(file: &'a File, document_index: usize) -> Self {
        Self {
            file,
            document_index,
            item_indices: Vec::new(),
        }
    }

    /// The location of an item of the List that is here.
    pub fn item(&self, index: usize) -> Self {
        let item_indices = [self.item_indices.as_slice(), &[index]].concat();
        Self {
            item_indices,
            ..*self
        }
    }

    /// How many Lists are around it.
    pub fn list_depth(&self) -> usize {
        self.item_indices.len()
    }

    /// `FILE:LINE: PATH: PROBLEM`. An empty `path` stands for the whole object.
    pub fn error(&self, path: &str, problem: impl Display) -> Error {
        let mut prefix = self.file.name.clone();
        if let Some(line) = self.line_of(path) {
            prefix += &format!(":{line}");
        }
        if !path.is_empty() {
            prefix += &format!(": {path}");
        }
        failed(format!("{prefix}: {problem}"))
    }

    pub fn json_error(&self, error: &serde_json::Error) -> Error {
        self.error("", without_position(error))
    }

    fn line_of(&self, path: &str) -> Option<usize> {
        let list_path: String = self
            .item_indices
            .iter()
            .map(|index| format!("items[{index}]."))
            .collect();
        lines::find(
            &self.file.text,
            self.document_index,
            &format!("{list_path}{path}"),
        )
    }
}

/// Leaves out serde's position, which counts from the start of the object and not of the file.
pub fn without_position(error: &serde_json::Error) -> String {
    let message = error.to_string();
    match message.rsplit_once(" at line ") {
        Some((problem, _position)) => problem.to_owned(),
        None => message,
    }
}
