//! Sums the members' figures over each failure domain.

use crate::plan::report::MemberReport;
use serde::Serialize;
use std::collections::BTreeMap;

/// The totals of one domain. The field names are those of `-o json`.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct DomainReport<'a> {
    pub domain: &'a [String],
    pub members: usize,
    pub weight: f64,
    pub replicas: u32,
    pub due: f64,
    pub due_by_weight: f64,
    pub gained: u32,
    pub lost: u32,
}

impl DomainReport<'_> {
    fn add(&mut self, member: &MemberReport) {
        self.members += 1;
        self.weight += member.weight;
        self.replicas += member.replicas;
        self.due += member.due;
        self.due_by_weight += member.due_by_weight;
        self.gained += member.gained;
        self.lost += member.lost;
    }
}

/// The domains of all tiers, sorted by path.
pub fn totals(members: &[MemberReport], tiers: usize) -> Vec<DomainReport<'_>> {
    let mut totals = BTreeMap::new();
    for member in members {
        for depth in 1..=tiers {
            let domain = &member.domain[..depth];
            let total = totals.entry(domain).or_insert_with(|| DomainReport {
                domain,
                ..DomainReport::default()
            });
            total.add(member);
        }
    }
    totals.into_values().collect()
}
