//! When to look after what is not watched, and which parts of old tables to delete.

use crate::cluster::config_maps::VERSION_LABEL;
use crate::ring::Millis;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

/// How often the reader Role is checked, and leftover parts are deleted.
pub const MAINTENANCE_INTERVAL: Millis = 60_000;
/// A part that no table has named for this long will not be named by one.
const PART_ABANDONED_AFTER: Millis = 60_000;

#[derive(Default)]
pub struct MaintenanceSchedule {
    last_run: Option<Millis>,
    /// The table's parts at the last run.
    parts: Vec<String>,
    /// The callers' namespaces at the last run.
    callers: Vec<String>,
}

impl MaintenanceSchedule {
    /// It is due at each interval, when the table's parts or the callers change, and when the clock
    /// steps back.
    pub fn is_due(&self, parts: &[String], callers: &[String], now: Millis) -> bool {
        let is_recent = |last_run: Millis| (now - last_run).abs() < MAINTENANCE_INTERVAL;
        !self.last_run.is_some_and(is_recent) || self.parts != parts || self.callers != callers
    }

    pub fn record_run(&mut self, parts: &[String], callers: &[String], now: Millis) {
        self.last_run = Some(now);
        self.parts = parts.to_vec();
        self.callers = callers.to_vec();
    }
}

/// Whether no table will name this part again. A part of a later version may be another leader's,
/// and about to be named.
pub fn is_leftover_part(
    part: &ObjectMeta,
    table_version: u64,
    table_parts: &[String],
    now: Millis,
) -> bool {
    let is_in_use = matches!(&part.name, Some(name) if table_parts.contains(name));

    let labels = part.labels.as_ref();
    let version_label = labels.and_then(|labels| labels.get(VERSION_LABEL));
    let version = version_label.and_then(|text| text.parse::<u64>().ok());
    let is_of_later_version = version.is_some_and(|version| version > table_version);

    let created = part.creation_timestamp.as_ref();
    let age = created.map(|created| now - created.0.as_millisecond());
    let is_abandoned = age.is_some_and(|age| age > PART_ABANDONED_AFTER);

    !is_in_use && (!is_of_later_version || is_abandoned)
}
