//! The `HandoffsSound` condition.

use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::operator::decide::outcome::Publication;
use crate::operator::state::ring::{ACCEPT_LOSS_ANNOTATION, parse_accepted_loss};
use crate::ring::{Layout, Millis, view};

const MAX_PARTITIONS_NAMED: usize = 20;

/// `None` for a Ring without `handoff`, which has no such condition.
pub fn handoffs_sound(publication: &Publication, now: Millis) -> Option<Explanation> {
    let layout = &publication.plan.layout;
    if layout.handoffs.is_none() || publication.members.spec.handoff.is_none() {
        return None;
    }
    let mut explanation = match (data_loss(layout), overdue_handoffs(publication, now)) {
        (Some(loss), Some(overdue)) => {
            Reason::DataMayBeMissing.with_message(format!("{loss}. {overdue}"))
        }
        (Some(loss), None) => Reason::DataMayBeMissing.with_message(loss),
        (None, Some(overdue)) => Reason::Stuck.with_message(overdue),
        (None, None) => {
            Reason::Sound.with_message("no hand-off is overdue, and each had a fit source")
        }
    };
    if let Some(value) = &publication.accept_loss
        && let Some(complaint) = ineffective_acceptance(value, layout)
    {
        explanation.message = format!("{}. {complaint}", explanation.message);
    }
    Some(explanation)
}

/// What is wrong with the Ring's `accept-loss` value, if anything is.
fn ineffective_acceptance(value: &str, layout: &Layout) -> Option<String> {
    let problem = match parse_accepted_loss(value, layout) {
        Err(problem) => problem,
        Ok(_) if layout.partitions_at_risk().is_empty() => return None,
        Ok(_) => "it is from before the last loss",
    };
    let value = describe::quoted(value);
    Some(format!(
        "{ACCEPT_LOSS_ANNOTATION} is {value}, which is ignored, as {problem}"
    ))
}

/// Names the partitions that may lack writes, if any do, and says how to accept that.
fn data_loss(layout: &Layout) -> Option<String> {
    let last_loss = layout.handoffs.as_ref()?.losses.last()?;
    let partitions = layout.partitions_at_risk();

    let named = partitions.iter().take(MAX_PARTITIONS_NAMED);
    let mut list = named.map(u32::to_string).collect::<Vec<_>>().join(", ");
    if partitions.len() > MAX_PARTITIONS_NAMED {
        list.push_str(", ...; `ringway show` lists all");
    }
    Some(format!(
        "{} partitions moved with no fit source, and may lack writes ({list}); once that is dealt \
         with, annotate the Ring with {ACCEPT_LOSS_ANNOTATION}={}-{}",
        partitions.len(),
        layout.id,
        last_loss.version
    ))
}

/// Counts the hand-offs that are overdue, if any are, and says what the first one waits for.
fn overdue_handoffs(publication: &Publication, now: Millis) -> Option<String> {
    let layout = &publication.plan.layout;
    let overdue: Vec<_> = layout
        .open_handoffs()
        .iter()
        .filter(|handoff| {
            publication
                .overdue_at(handoff)
                .is_some_and(|due| due <= now)
        })
        .collect();
    let first = overdue.first()?;

    let names = view::handoff(layout, first);
    let (awaited, action) = match first.copy {
        Some(_) => (names.incoming, "copy"),
        None => (names.from, "confirm"),
    };
    let waits_for = if awaited.is_empty() {
        "a source that is down".to_owned()
    } else {
        format!("{} to {action}", awaited.join(", "))
    };
    let call_error = awaited.iter().find_map(|&name| {
        let error = publication.call_errors.get(name)?;
        Some(format!(" ({name}: {error})"))
    });

    Some(format!(
        "{} hand-offs are overdue; partition {} waits for {waits_for}{}",
        overdue.len(),
        first.partition,
        call_error.unwrap_or_default()
    ))
}
