//! `spec.load`: from the sidecars' counts to the table and the status.

mod collecting;
mod levelling;
mod reporting;
mod scenario;
