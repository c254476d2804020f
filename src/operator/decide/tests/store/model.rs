//! The state of one history. The other files add what each party does to it.

use super::application::{Key, Volume};
use super::audit::Audit;
use super::sidecar::{ConfigMaps, Sidecar};
use crate::operator::decide::tests::scenario::Scenario;
use crate::replication::admission::Request;
use crate::replication::read::QuorumRead;
use crate::replication::write::{Awaited, CopyId, ReplicatedWrite, Role};
use crate::ring::{Layout, MemberId, Millis, Ring};
use fastrand::Rng;
use std::net::IpAddr;
use std::sync::Arc;

pub const MAX_PODS: usize = 6;
pub const CALLERS: usize = 3;

/// What may go wrong, besides delays. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Faults {
    None,
    /// Pods are also killed while they are leaving.
    Crashes,
    /// Requests time out as well.
    LostMessages,
    /// Volumes are lost, and old tables are restored.
    Disasters,
}

/// A safeguard that a history can do without, to show that the audit then notices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fix {
    TimerWaits,
    NoGoingBack,
    NewcomersFollow,
    ResendAfter421,
    WriteInTable,
}

pub struct Model {
    pub rng: Rng,
    pub faults: Faults,
    pub without: Option<Fix>,
    pub now: Millis,
    /// The Ring, its pods, and the operator's memory.
    pub scenario: Scenario,
    pub stored: ConfigMaps,
    /// An old table that has been put back while no operator runs.
    pub restored: Option<Arc<Layout>>,
    /// By ordinal.
    pub members: Vec<Member>,
    pub pods_made: u16,
    pub callers: Vec<Caller>,
    pub writes: Vec<WriteRequest>,
    pub reads: Vec<ReadRequest>,
    pub calls: Vec<Call>,
    pub answers: Vec<(CallId, Answer)>,
    pub audit: Audit,
}

#[derive(Default)]
pub struct Member {
    /// It outlives the pod.
    pub volume: Volume,
    /// Its pods have `ringway.dev/refill` from now on.
    pub has_lost_a_volume: bool,
    /// `None` unless its pod is running.
    pub guard: Option<Guard>,
}

pub struct Guard {
    pub ip: IpAddr,
    pub sidecar: Sidecar,
    /// What it has let in, and the application has yet to answer.
    pub open: Vec<Call>,
}

pub struct Caller {
    pub sidecar: Sidecar,
    pub last_stamp: u64,
}

pub struct WriteRequest {
    pub caller: usize,
    pub key: Key,
    pub stamp: u64,
    pub is_create_only: bool,
    pub machine: ReplicatedWrite,
    /// The last ring that it was routed by.
    pub ring: Ring,
    pub copies: Vec<SentCopy>,
    /// `None` once it is over.
    pub awaited: Option<Awaited>,
}

pub struct SentCopy {
    pub role: Role,
    pub hold: Hold,
    pub has_succeeded: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Hold {
    Held,
    Free,
    Cut,
}

pub struct ReadRequest {
    pub key: Key,
    /// That of the newest write that was acknowledged when it began.
    pub expected_stamp: u64,
    /// `None` once it is over.
    pub machine: Option<QuorumRead>,
    pub stamps: Vec<(MemberId, u64)>,
}

/// A request on its way to one member.
#[derive(Clone, Copy)]
pub struct Call {
    pub id: CallId,
    pub ip: IpAddr,
    pub request: Request,
}

#[derive(Clone, Copy)]
pub enum CallId {
    Write { write: usize, copy: CopyId },
    Read { read: usize, member: MemberId },
}

#[derive(Clone, Copy)]
pub enum Answer {
    /// With the key's stamp.
    Done(u64),
    AlreadyExists,
    Misdirected,
    ConnectionRefused,
    ConnectionBroke,
}

impl Model {
    pub fn lacks(&self, fix: Fix) -> bool {
        self.without == Some(fix)
    }
}

pub fn name_of(ordinal: usize) -> String {
    format!("cache-{ordinal}")
}

pub fn ordinal_of(name: &str) -> usize {
    name.trim_start_matches("cache-").parse().unwrap()
}
