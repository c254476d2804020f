//! What a call is told: all that has been counted, or what is new since its reader last called.

use crate::proxy::state::RequestCounters;
use serde::{Serialize, Serializer};
use std::cell::RefCell;
use std::iter::repeat_n;
use std::mem;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// The last caller that gave a token. Only one is remembered, so that callers cannot use up memory.
pub struct Reader {
    token: Vec<u8>,
    /// What it has read from. If others are in use now, counting has started again.
    counters: Weak<RequestCounters>,
    read_at: Instant,
    /// The totals at that time.
    reads: Vec<u64>,
    writes: Vec<u64>,
}

impl Reader {
    fn starting_now(token: Vec<u8>, counters: &Arc<RequestCounters>) -> Self {
        Self {
            token,
            counters: Arc::downgrade(counters),
            read_at: Instant::now(),
            reads: counters.reads().collect(),
            writes: counters.writes().collect(),
        }
    }

    /// As if it had called when the counters started.
    fn starting_with(token: Vec<u8>, counters: &Arc<RequestCounters>) -> Self {
        Self {
            token,
            counters: Arc::downgrade(counters),
            read_at: counters.started_at,
            reads: vec![0; counters.partitions()],
            writes: vec![0; counters.partitions()],
        }
    }
}

/// The requests in some length of time.
pub struct Period<'a> {
    pub length: Duration,
    pub reads: LazyList<'a>,
    pub writes: LazyList<'a>,
}

/// Counts that are worked out as they are written. For the largest table, copies of them would take
/// an eighth of an injected sidecar's memory.
pub struct LazyList<'a>(RefCell<Box<dyn Iterator<Item = u64> + 'a>>);

impl<'a> LazyList<'a> {
    fn new(counts: impl Iterator<Item = u64> + 'a) -> Self {
        Self(RefCell::new(Box::new(counts)))
    }
}

impl Serialize for LazyList<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&mut *self.0.borrow_mut())
    }
}

pub fn since_start(counters: &RequestCounters) -> Period<'_> {
    Period {
        length: counters.started_at.elapsed(),
        reads: LazyList::new(counters.reads()),
        writes: LazyList::new(counters.writes()),
    }
}

pub fn since_last_call<'a>(
    counters: &'a Arc<RequestCounters>,
    token: Vec<u8>,
    last_reader: &'a mut Option<Reader>,
) -> Period<'a> {
    let Some(mut reader) = last_reader.take().filter(|last| last.token == token) else {
        *last_reader = Some(Reader::starting_now(token, counters));
        return Period {
            length: Duration::ZERO,
            reads: LazyList::new(repeat_n(0, counters.partitions())),
            writes: LazyList::new(repeat_n(0, counters.partitions())),
        };
    };
    if !reader.counters.ptr_eq(&Arc::downgrade(counters)) {
        reader = Reader::starting_with(token, counters);
    }

    let now = Instant::now();
    let length = now - reader.read_at;
    reader.read_at = now;
    let reader = last_reader.insert(reader);
    Period {
        length,
        reads: increases(counters.reads(), &mut reader.reads),
        writes: increases(counters.writes(), &mut reader.writes),
    }
}

/// How far each total has risen. Writing the list brings `last_totals` up to date.
fn increases<'a>(
    totals: impl Iterator<Item = u64> + 'a,
    last_totals: &'a mut [u64],
) -> LazyList<'a> {
    let pairs = totals.zip(last_totals);
    LazyList::new(pairs.map(|(total, last)| total.saturating_sub(mem::replace(last, total))))
}
