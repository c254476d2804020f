//! `exclusive`, with a real API server, the real operator and real guards.

mod failures;
mod planned;
mod pods;
mod record;
mod scenario;
mod switching;
