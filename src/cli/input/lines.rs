//! Finds a field's line. Only an error needs one, so the text is read again here instead of tracked all along.

use serde_saphyr::granit_parser::{Event, Parser};

enum Level {
    /// The key whose value is being read, if any.
    Mapping(Option<String>),
    Sequence(usize),
}

/// The line of `path`, such as `spec.routing.key[0]`, or else of its nearest parent that is written out.
pub fn find(text: &str, document: usize, path: &str) -> Option<usize> {
    let wanted: Vec<&str> = path
        .split(['.', '[', ']'])
        .filter(|step| !step.is_empty())
        .collect();
    let (mut levels, mut documents) = (Vec::<Level>::new(), 0);
    let mut best: Option<(usize, usize)> = None;
    for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
        let opened = match &event {
            Event::MappingStart(..) => Some(Level::Mapping(None)),
            Event::SequenceStart(..) => Some(Level::Sequence(0)),
            Event::Scalar(..) | Event::Alias(..) => None,
            Event::MappingEnd | Event::SequenceEnd => {
                levels.pop();
                pass_value(&mut levels);
                continue;
            }
            _ => continue,
        };
        documents += usize::from(levels.is_empty() && opened.is_some());
        let mut is_key = false;
        if let (Some(Level::Mapping(key @ None)), Event::Scalar(name, ..)) =
            (levels.last_mut(), &event)
        {
            (*key, is_key) = (Some(name.to_string()), true);
        }
        let on_path = |(level, step): (&Level, &&str)| match level {
            Level::Mapping(key) => key.as_deref() == Some(step),
            Level::Sequence(at) => step.parse() == Ok(*at),
        };
        let deeper =
            levels.len() <= wanted.len() && best.is_none_or(|(depth, _)| levels.len() > depth);
        if documents == document + 1 && deeper && levels.iter().zip(&wanted).all(on_path) {
            best = Some((levels.len(), span.start.line()));
        }
        match opened {
            Some(level) => levels.push(level),
            None if !is_key => pass_value(&mut levels),
            None => {}
        }
    }
    best.map(|(_, line)| line)
}

fn pass_value(levels: &mut [Level]) {
    match levels.last_mut() {
        Some(Level::Mapping(key)) => *key = None,
        Some(Level::Sequence(at)) => *at += 1,
        None => {}
    }
}
