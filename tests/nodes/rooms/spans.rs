//! When each pod served each room, from the members' logs.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

/// From the first to the last thing that one pod did for a room, in one epoch.
#[derive(Debug)]
struct Span {
    pod: String,
    epoch: u64,
    first: Duration,
    last: Duration,
}

/// By room, in the order in which they began.
pub struct Spans(BTreeMap<String, Vec<Span>>);

impl Spans {
    /// Each pod has a log of its own, with lines of `MICROSECONDS NAME ROOM EPOCH EVENT`.
    pub fn read(folder: &Path) -> Self {
        let mut rooms: BTreeMap<String, Vec<Span>> = BTreeMap::new();
        for entry in fs::read_dir(folder).unwrap() {
            let log = fs::read_to_string(entry.unwrap().path()).unwrap();
            for (room, span) in spans_in(&log) {
                rooms.entry(room.to_owned()).or_default().push(span);
            }
        }
        for spans in rooms.values_mut() {
            spans.sort_by_key(|span| span.first);
        }
        Self(rooms)
    }

    pub fn room_count(&self) -> usize {
        self.0.len()
    }

    /// The rooms that this pod was the last to begin serving.
    pub fn rooms_on(&self, pod: &str) -> Vec<String> {
        let is_on_pod = |spans: &[Span]| spans.last().is_some_and(|span| span.pod == pod);
        let rooms = self.0.iter().filter(|(_, spans)| is_on_pod(spans));
        rooms.map(|(room, _)| room.clone()).collect()
    }

    /// The times between one owner's last work and the next one's first, shortest first.
    pub fn gaps(&self) -> Vec<Duration> {
        let changes = self.0.values().flat_map(|spans| spans.windows(2));
        let mut gaps: Vec<_> = changes.map(|pair| pair[1].first - pair[0].last).collect();
        gaps.sort();
        gaps
    }

    pub fn assert_none_overlap(&self) {
        assert!(
            self.0.values().any(|spans| spans.len() > 1),
            "no room moved"
        );
        for (room, spans) in &self.0 {
            let is_in_order = |earlier: &Span, later: &Span| {
                earlier.last < later.first && earlier.epoch < later.epoch
            };
            assert!(spans.is_sorted_by(is_in_order), "{room}: {spans:#?}");
        }
    }
}

fn spans_in(log: &str) -> Vec<(&str, Span)> {
    let mut spans: BTreeMap<(&str, u64), Span> = BTreeMap::new();
    // The last line may be half written.
    for line in log.split_inclusive('\n').filter(|it| it.ends_with('\n')) {
        let words: Vec<&str> = line.split(' ').collect();
        let time = Duration::from_micros(words[0].parse().unwrap());
        let epoch = words[3].parse().unwrap();
        let span = spans.entry((words[2], epoch)).or_insert_with(|| Span {
            pod: words[1].to_owned(),
            epoch,
            first: time,
            last: time,
        });
        span.last = time;
    }
    spans
        .into_iter()
        .map(|((room, _), it)| (room, it))
        .collect()
}
