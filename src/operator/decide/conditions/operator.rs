//! The `OperatorHealthy` condition, and which failed calls also make a Ring not `Ready`.

use crate::api::conditions::{Explanation, Reason};
use crate::operator::state::fault::{Fault, Impact};

pub fn operator_healthy(faults: &[Fault], two_operators: Option<Explanation>) -> Explanation {
    let mut failed_calls = lasting(faults).filter(|fault| fault.why.reason != Reason::NameConflict);
    let problem = failed_calls.next().map(|fault| fault.why.clone());
    problem.or(two_operators).unwrap_or_else(|| {
        Reason::Working.with_message("one operator has this Ring, and its watches and calls work")
    })
}

/// Why what sidecars get cannot be trusted, if it cannot.
pub fn blocking_fault(faults: &[Fault]) -> Option<&Explanation> {
    let fault = lasting(faults).find(|fault| fault.impact != Impact::Upkeep)?;
    Some(&fault.why)
}

fn lasting(faults: &[Fault]) -> impl Iterator<Item = &Fault> {
    faults.iter().filter(|fault| fault.is_lasting())
}
