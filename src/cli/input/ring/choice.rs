//! Picks the Ring that is meant from all that the files have.

use super::manifest::RingManifest;
use crate::api::describe;
use crate::cli::input::account::{Outcome, Tally};

/// `--ring` and `--namespace`.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    ring: Option<&'a str>,
    pub namespace: Option<&'a str>,
}

impl<'a> Wanted<'a> {
    /// As in kubectl, `-n ""` names no namespace.
    pub fn new(ring: Option<&'a str>, namespace: Option<&'a str>) -> Self {
        let namespace = namespace.filter(|name| !name.is_empty());
        Self { ring, namespace }
    }
}

/// Counts each Ring in `tally`. The error says what is wrong.
pub fn choose(
    mut rings: Vec<RingManifest>,
    wanted: Wanted<'_>,
    tally: &mut Tally,
) -> Result<RingManifest, String> {
    let all = titles(&rings);
    let mut prefer = |is_preferred: &dyn Fn(&RingManifest) -> bool| {
        if rings.iter().any(is_preferred) {
            for other in rings.extract_if(.., |ring| !is_preferred(ring)) {
                tally.add(Outcome::OtherRing, &other.title());
            }
        }
    };
    let has_name = |ring: &RingManifest| wanted.ring.is_none_or(|name| name == ring.name);
    prefer(&has_name);
    if let Some(namespace) = wanted.namespace {
        prefer(&|ring| ring.namespace.as_deref().is_none_or(|own| own == namespace));
    }
    // A dump has the live Ring, and a file beside it has the edit that is being tried.
    prefer(&|ring| !ring.is_from_subfolder);

    let Some(first) = rings.first() else {
        return Err("there is no object of kind Ring".to_owned());
    };
    if !has_name(first) {
        let name = wanted.ring.unwrap_or_default();
        return Err(format!("no Ring is named {name} (there is {all})"));
    }
    if rings[1..].iter().any(|other| !other.is_same_as(first)) {
        return Err(format!(
            "there are several Rings ({}); give one, or pick with --ring or -n",
            titles(&rings)
        ));
    }

    tally.add(Outcome::Used, "Ring");
    for copy in &rings[1..] {
        tally.add(Outcome::Repeated, &format!("Ring {}", copy.name));
    }
    Ok(rings.swap_remove(0))
}

fn titles(rings: &[RingManifest]) -> String {
    let titles: Vec<String> = rings.iter().map(RingManifest::title).collect();
    describe::names(titles.iter().map(String::as_str))
}
