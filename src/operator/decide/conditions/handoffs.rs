//! The `HandoffsSound` condition.

use crate::api::accept_loss::{self, ANNOTATION as ACCEPT_LOSS_ANNOTATION};
use crate::api::conditions::{Explanation, Reason};
use crate::api::pod::PreStopHook;
use crate::api::{describe, release};
use crate::headers::PRE_STOP_PATH;
use crate::operator::decide::outcome::Publication;
use crate::ring::handoff::LossCause;
use crate::ring::routing::{Failover, Write};
use crate::ring::{Layout, Millis, view};
use std::collections::BTreeSet;

const MAX_PARTITIONS_NAMED: usize = 20;

/// `None` for a Ring without `handoff`, which has no such condition. Cautions wait until there is
/// no fault.
pub fn handoffs_sound(publication: &Publication, now: Millis) -> Option<Explanation> {
    let layout = &publication.plan.layout;
    if layout.handoffs.is_none() || publication.members.spec.handoff.is_none() {
        return None;
    }
    let faults = [
        (Reason::DataMayBeMissing, data_loss(layout)),
        (Reason::NewcomerFailing, failing_newcomers(layout)),
        (Reason::Stuck, overdue_handoffs(publication, now)),
        (Reason::WriteChangeNotFenced, unfenced_change(publication)),
    ];
    let cautions = [
        (Reason::WritesMayFailOver, write_failover(publication)),
        (Reason::OwnPreStopHook, own_hooks(publication)),
        (Reason::Sound, missing_hooks(publication)),
    ];
    let (reason, mut sentences) = gravest(faults).or(gravest(cautions)).unwrap_or_else(|| {
        let all_is_well = "no hand-off is overdue, and each had a fit source";
        (Reason::Sound, vec![all_is_well.to_owned()])
    });
    if let Some(value) = &publication.accept_loss {
        sentences.extend(ineffective_acceptance(value, layout));
    }
    Some(reason.with_message(sentences.join(". ")))
}

/// The reason of the first finding that applies, and the messages of all that do.
fn gravest<const N: usize>(
    findings: [(Reason, Option<String>); N],
) -> Option<(Reason, Vec<String>)> {
    let (reason, _) = *findings.iter().find(|(_, message)| message.is_some())?;
    let messages = findings.into_iter().filter_map(|(_, message)| message);
    Some((reason, messages.collect()))
}

/// What is wrong with the Ring's `accept-loss` value, if anything is.
fn ineffective_acceptance(value: &str, layout: &Layout) -> Option<String> {
    let problem = match accept_loss::parse(value, layout) {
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
    let losses = &layout.handoffs.as_ref()?.losses;
    let last_loss = losses.last()?;
    let partitions = layout.partitions_at_risk();

    let named = partitions.iter().take(MAX_PARTITIONS_NAMED);
    let mut list = named.map(u32::to_string).collect::<Vec<_>>().join(", ");
    if partitions.len() > MAX_PARTITIONS_NAMED {
        list.push_str(", ...; `ringway show` lists all");
    }
    let causes: BTreeSet<LossCause> = losses.iter().map(|loss| loss.cause).collect();
    let causes: Vec<&str> = causes.into_iter().map(describe_cause).collect();
    Some(format!(
        "{} partitions may lack writes ({list}), as {}; once that is dealt with, annotate the Ring \
         with {ACCEPT_LOSS_ANNOTATION}={}-{}",
        partitions.len(),
        causes.join(", and as "),
        layout.id,
        last_loss.version
    ))
}

fn describe_cause(cause: LossCause) -> &'static str {
    match cause {
        LossCause::TableReplaced => "the table was restored or rebuilt, which moves no data",
        LossCause::Refill => "a member was refilled with no fit source",
        LossCause::KeyChanged => "routing.key changed, which moves no data",
        LossCause::NoFitSource => {
            "they moved with no fit source, which a pod that stops before its hand-offs can cause"
        }
    }
}

fn failing_newcomers(layout: &Layout) -> Option<String> {
    let failing = &layout.handoffs.as_ref()?.failing;
    let next_try = failing.values().map(|member| member.retry_at).min()?;
    Some(format!(
        "{} kept failing writes, so the hand-offs there were called off, and are tried again from \
         {}; check the disk and the logs, and then restart the pod, or set its weight to 0",
        describe::names(failing.keys().map(String::as_str)),
        describe::due_time(next_try)
    ))
}

/// Sidecars of the first release take `write` from the endpoints, which cannot be fenced.
fn unfenced_change(publication: &Publication) -> Option<String> {
    let version = publication.plan.layout.write_changed_in()?;
    let too_old: Vec<&str> = publication
        .sidecars
        .iter()
        .flatten()
        .filter(|(_, answer)| matches!(answer, Ok(one) if !one.knows(release::WRITE_CHANGES)))
        .map(|(pod, _)| pod.as_str())
        .collect();
    if too_old.is_empty() {
        return None;
    }
    Some(format!(
        "the change of routing.write in version {version} was not fenced for the sidecars of {}, \
         which are too old, so some replicas may lack what they wrote meanwhile; restart those \
         pods",
        describe::names(too_old)
    ))
}

fn write_failover(publication: &Publication) -> Option<String> {
    let routing = &publication.members.spec.routing;
    // A partition keeps `Primary` until its own switch, which may be long after the spec's change.
    let writes = publication.plan.layout.handoffs.as_ref()?.writes.as_ref()?;
    let can_fail_over = writes.includes(Write::Primary) && routing.failover != Failover::None;
    can_fail_over.then(|| {
        "while a primary is down, its writes fail over to a replica that no hand-off copies from, \
         and can be lost; set routing.failover to None, or routing.write to Quorum and wait until \
         the Ring is Balanced; neither brings back a write that has already failed over"
            .to_owned()
    })
}

fn own_hooks(publication: &Publication) -> Option<String> {
    let pods = publication.members.membership.pods_with(PreStopHook::Own);
    if pods.is_empty() {
        return None;
    }
    Some(format!(
        "the own preStop hook of {} takes the place of Ringway's, so a scale-down may stop the \
         application before its data is handed over; have that hook GET {PRE_STOP_PATH} from the \
         sidecar's admin port, or set a pod's weight to 0 and wait before it goes",
        describe::names(pods)
    ))
}

/// It changes no reason, as every pod that the first release injected is such a pod.
fn missing_hooks(publication: &Publication) -> Option<String> {
    let pods = publication
        .members
        .membership
        .pods_with(PreStopHook::Missing);
    if pods.is_empty() {
        return None;
    }
    Some(format!(
        "no preStop hook would keep {} running until a scale-down has handed the data over; create \
         such a pod anew, or set its weight to 0 and wait before it goes",
        describe::names(pods)
    ))
}

/// Counts the hand-offs that are overdue, if any are, and says what the first one waits for.
fn overdue_handoffs(publication: &Publication, now: Millis) -> Option<String> {
    let layout = &publication.plan.layout;
    let overdue: Vec<_> = layout
        .handoffs_and_catch_ups()
        .filter(|handoff| {
            publication
                .overdue_at(handoff)
                .is_some_and(|due| due <= now)
        })
        .collect();
    let first = overdue.first()?;

    let names = view::handoff(layout, first);
    let has_timer = matches!(&publication.members.spec.handoff, Some(it) if it.after.is_some());
    let (mut awaited, action) = match first.copy {
        Some(copy) if has_timer && copy.timer.is_none() => {
            ([names.incoming, names.from].concat(), "confirm".to_owned())
        }
        Some(_) => (
            names.incoming,
            format!("copy from {}", names.from.join(", ")),
        ),
        None => (names.from, "confirm".to_owned()),
    };
    let has_error = |name: &&str| publication.call_errors.contains_key(*name);
    if awaited.iter().any(has_error) {
        awaited.retain(has_error);
    }
    let waits_for = if awaited.is_empty() {
        let endpoints = &publication.members.membership.endpoints;
        let row = layout.table.row(first.partition).iter();
        let names = row.map(|&member| layout.name_of(member));
        let down = names.filter(|name| endpoints.live_address(name).is_none());
        format!("a source that is down: {}", describe::names(down))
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
