//! Reads a stored table as `docs/format.md` describes it, with none of the product's code, and checks histories of them.

use serde_json::Value;
use std::collections::BTreeMap;

#[derive(Clone, PartialEq)]
pub struct Stored {
    pub header: Value,
    pub version: u64,
    pub rows: Vec<Vec<String>>,
}

/// A block's header and body.
pub fn open(bytes: &[u8], kind: u8) -> Option<(Value, &[u8])> {
    let number =
        |at: usize| Some(u32::from_le_bytes(bytes.get(at..at + 4)?.try_into().unwrap()) as usize);
    (bytes.get(..10)? == [b"RINGWAY".as_slice(), &[kind, 1, 0]].concat()).then_some(())?;
    let (body, end) = (18 + number(10)?, 18 + number(10)? + number(14)?);
    (bytes.get(end..end + 8)? == xxhash_rust::xxh3::xxh3_64(&bytes[..end]).to_le_bytes())
        .then_some(())?;
    Some((
        serde_json::from_reader(flate2::read::DeflateDecoder::new(&bytes[18..body])).ok()?,
        &bytes[body..end],
    ))
}

impl Stored {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (header, body) = open(bytes, b'T')?;
        let names: Vec<&str> = header["members"]
            .as_array()?
            .iter()
            .map(|member| member["name"].as_str().unwrap())
            .collect();
        let (partitions, width) = (
            u32::from_le_bytes(body[..4].try_into().unwrap()) as usize,
            usize::from(body[4]),
        );
        let bits = names.len().max(1).ilog2() as usize + 1;
        let bit = |at: usize| usize::from(body[5 + at / 8] >> (at % 8) & 1);
        let cell = |at: usize| {
            (0..bits)
                .map(|place| bit(at * bits + place) << place)
                .sum::<usize>()
        };
        let row = |at: usize| {
            (at * width..(at + 1) * width)
                .filter_map(|at| Some(names[cell(at).checked_sub(1)?].to_owned()))
                .collect()
        };
        Some(Self {
            version: header["version"].as_u64()?,
            rows: (0..partitions).map(row).collect(),
            header,
        })
    }

    pub fn holds(&self, member: &str) -> usize {
        self.rows
            .iter()
            .flatten()
            .filter(|name| *name == member)
            .count()
    }

    /// Each replica that is at a new member, at the finer of the two tables' grains.
    pub fn arrivals<'a>(&'a self, before: &Self) -> Vec<(usize, &'a str)> {
        let fine = self.rows.len().max(before.rows.len());
        let new_in = |at: usize| {
            let old = &before.rows[at * before.rows.len() / fine];
            self.rows[at * self.rows.len() / fine]
                .iter()
                .filter(move |name| !old.contains(name))
                .map(move |name| (at, name.as_str()))
        };
        (0..fine).flat_map(new_in).collect()
    }
}

pub fn moves(history: &[Stored]) -> usize {
    history
        .windows(2)
        .map(|pair| pair[1].arrivals(&pair[0]).len())
        .sum()
}

/// Rule 3, for a history with no repairs and one move a partition. Returns how many steps moved anything.
pub fn assert_paced(
    history: &[Stored],
    interval_millis: i64,
    most_of: impl Fn(usize) -> usize,
) -> usize {
    let mut steps = Vec::new();
    for pair in history.windows(2) {
        assert_eq!(
            pair[1].version,
            pair[0].version + 1,
            "each version is published once, in order"
        );
        let arrivals = pair[1].arrivals(&pair[0]);
        assert!(
            arrivals.is_empty() || pair[0].rows.len() == pair[1].rows.len(),
            "a resize moved keys"
        );
        if !arrivals.is_empty() {
            let at = pair[1].header["history"]
                .as_array()
                .unwrap()
                .last()
                .unwrap()["at"]
                .as_i64()
                .unwrap();
            steps.push((at, pair[1].rows.len(), arrivals));
        }
    }
    for (last, &(now, partitions, _)) in steps.iter().enumerate() {
        let mut moved = BTreeMap::<usize, usize>::new();
        for (_, grain, arrivals) in steps[..=last]
            .iter()
            .filter(|step| step.0 + interval_millis > now)
        {
            // After a merge, a partition has spent what its busiest part has.
            let parts = arrivals.iter().flat_map(|(at, _)| {
                at * partitions / grain..((at + 1) * partitions).div_ceil(*grain)
            });
            let mut parts: Vec<usize> = parts.collect();
            if *grain > partitions {
                parts.dedup();
            }
            parts
                .into_iter()
                .for_each(|at| *moved.entry(at).or_default() += 1);
        }
        assert!(
            moved.values().all(|&count| count == 1),
            "a partition moved twice in one interval"
        );
        assert!(
            moved.len() <= most_of(partitions),
            "{} moves in one interval",
            moved.len()
        );
    }
    steps.len()
}
