//! Finds the line of a field. Only an error needs one, so the text is parsed again here rather than
//! positions being tracked all along.

use serde_saphyr::granit_parser::{Event, Parser};

/// A collection that the parser is inside, and how far into it the parser is.
enum Level {
    /// `key` is that of the value being read, or `None` when a key comes next.
    Mapping {
        key: Option<String>,
    },
    Sequence {
        index: usize,
    },
}

/// The deepest part of the path that has been found so far.
struct Match {
    depth: usize,
    line: usize,
}

/// The line of `path`, such as `spec.routing.key[0]`, or else of its nearest parent that is there.
pub fn find(text: &str, document_index: usize, path: &str) -> Option<usize> {
    let steps: Vec<&str> = path
        .split(['.', '[', ']'])
        .filter(|step| !step.is_empty())
        .collect();
    let mut levels = Vec::new();
    let mut documents_begun = 0;
    let mut best: Option<Match> = None;

    for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
        let opened = match &event {
            Event::MappingStart(..) => Some(Level::Mapping { key: None }),
            Event::SequenceStart(..) => Some(Level::Sequence { index: 0 }),
            Event::Scalar(..) | Event::Alias(..) => None,
            Event::MappingEnd | Event::SequenceEnd => {
                levels.pop();
                finish_value(&mut levels);
                continue;
            }
            _ => continue,
        };
        if levels.is_empty() && opened.is_some() {
            documents_begun += 1;
        }
        let is_key = record_key(&mut levels, &event);

        let depth = levels.len();
        let is_deeper = best.as_ref().is_none_or(|best| depth > best.depth);
        if documents_begun == document_index + 1 && is_deeper && is_on_path(&levels, &steps) {
            best = Some(Match {
                depth,
                line: span.start.line(),
            });
        }

        if let Some(level) = opened {
            levels.push(level);
        } else if !is_key {
            finish_value(&mut levels);
        }
    }
    best.map(|best| best.line)
}

/// If the event is a mapping's next key, records it and returns true.
fn record_key(levels: &mut [Level], event: &Event<'_>) -> bool {
    if let Some(Level::Mapping { key: key @ None }) = levels.last_mut()
        && let Event::Scalar(name, ..) = event
    {
        *key = Some(name.to_string());
        return true;
    }
    false
}

/// Moves on to the next key or item.
fn finish_value(levels: &mut [Level]) {
    match levels.last_mut() {
        Some(Level::Mapping { key }) => *key = None,
        Some(Level::Sequence { index }) => *index += 1,
        None => {}
    }
}

/// Whether the parser is at the path's field, or at one of its parents.
fn is_on_path(levels: &[Level], steps: &[&str]) -> bool {
    if levels.len() > steps.len() {
        return false;
    }
    levels.iter().zip(steps).all(|(level, &step)| match level {
        Level::Mapping { key } => key.as_deref() == Some(step),
        Level::Sequence { index } => step.parse() == Ok(*index),
    })
}
