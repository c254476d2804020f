//! The Ring's spec. The doc comments on its types and fields are the user's manual:
//! `kubectl explain` and `docs/ring.md` show them.

pub mod amount;

use super::callers::Callers;
use super::labels::LABEL_KEY_PATTERN;
use super::selector::Selector;
use super::status::RingStatus;
use crate::plan;
use crate::ring::duration::Duration;
use crate::ring::layout::{HOSTNAME_LABEL, ZONE_LABEL};
use crate::ring::owners::DEFAULT_LEASE;
use crate::ring::routing::{KeySource, Routing};
use crate::ring::{MAX_PARTITIONS, MAX_REPLICAS};
use amount::{CountOrPercent, Percent, Port};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const MAX_TIERS: usize = 8;
pub const MAX_TOKENS_PER_WEIGHT: u32 = 100_000;
pub const MAX_RINGS: u32 = 256;

/// Which pods form the ring, how partitions are placed on them, and how requests are routed.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "ringway.dev",
    version = "v1alpha1",
    kind = "Ring",
    root = "RingResource",
    namespaced,
    status = "RingStatus"
)]
#[kube(doc = "A weighted, zone-aware, replicated partition ring over the pods that it selects.")]
#[serde(rename_all = "camelCase")]
pub struct RingSpec {
    /// The pods, in the Ring's namespace, that are its members. It must not be empty.
    pub selector: Selector,
    /// The port that members serve on: a number, or the name of a container port.
    pub port: Port,
    /// How many members hold each partition.
    #[serde(default = "default_replicas")]
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub replicas: usize,
    /// How many slices the key space is cut into. It changes only by a whole factor. Multiplying it
    /// moves no key. Dividing it first brings the partitions that will merge onto the same members,
    /// by paced moves.
    #[serde(default = "default_partitions")]
    #[schemars(range(min = 1, max = MAX_PARTITIONS))]
    pub partitions: usize,
    /// When set, the count of partitions doubles by itself, up to this, while rounding costs some
    /// member over 1% of its share. `partitions` is then a floor, and the table never shrinks. For
    /// the `Partition` strategy.
    #[schemars(range(min = 1, max = MAX_PARTITIONS))]
    pub max_partitions: Option<usize>,
    /// How partitions are placed. `Partition` gives exact shares with the fewest moves. `HashRing`
    /// and `MultiRing` depend only on the current members, so two clusters with the same pods
    /// agree. A change is paced like any other.
    #[serde(default)]
    pub strategy: Strategy,
    /// For `HashRing`: a member's tokens for each unit of its weight. More tokens give a more even
    /// ring.
    #[serde(default = "default_tokens_per_weight")]
    #[schemars(range(min = 1, max = MAX_TOKENS_PER_WEIGHT))]
    pub tokens_per_weight: u32,
    /// For `MultiRing`: the number of rings. A failed member's load falls on up to this many
    /// others.
    #[serde(default = "default_rings")]
    #[schemars(range(min = 1, max = MAX_RINGS))]
    pub rings: u32,
    /// The pod label, or else annotation, that holds a member's weight: from 0.001 to 1000000, or 0
    /// to drain it. Without one, a member keeps its last weight, and a new one has 1.
    #[serde(default = "default_weight_label")]
    #[schemars(length(max = 317), pattern(LABEL_KEY_PATTERN))]
    pub weight_label: String,
    /// The labels that name failure domains, widest first. Each is read from the pod, or else from
    /// its Node; `kubernetes.io/hostname` falls back to the node's name. A partition's replicas are
    /// spread evenly over each.
    #[serde(default = "default_topology")]
    #[schemars(length(max = MAX_TIERS), inner(length(max = 317), pattern(LABEL_KEY_PATTERN)))]
    pub topology: Vec<String>,
    /// When set, such as `10%`, a member takes at most this much more than its weight's share for
    /// the sake of spread, and as few partitions as possible give up their spread instead. For the
    /// `Partition` strategy.
    pub max_overload: Option<Percent>,
    /// How fast replicas move, and when a member that is down loses them.
    #[serde(default)]
    pub rebalance: Rebalance,
    /// When set, a move copies before it switches: the old members keep the reads, and writes reach
    /// the newcomer too, until it has the data. Without it a move switches at once, which suits
    /// caches. `partitions` is then fixed.
    pub handoff: Option<Handoff>,
    /// When set, as `{}`, the operator keeps a PodDisruptionBudget under which evictions leave each
    /// partition a majority of its replicas. Members that are safe to lose together, such as those
    /// of one zone, may be evicted together.
    pub disruption: Option<Disruption>,
    /// When set, as `{}`, sidecars count requests, and the table is changed until each member's
    /// share of the traffic follows its weight. No member holds over 1.5 times its share of the
    /// replicas. For the `Partition` strategy.
    pub load: Option<Load>,
    /// When set, as `{}`, at most one member serves a partition at any moment, and sidecars no
    /// longer fail over by themselves. Nobody serves while the API server is away for longer than
    /// `lease`. It needs guards, `read: Primary` and `write: Primary`. `partitions` is then fixed,
    /// at up to 32768.
    pub exclusive: Option<Exclusive>,
    /// Who may call the ring from outside its namespace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub callers: Option<Callers>,
    /// How sidecars route requests.
    #[serde(default)]
    pub routing: Routing,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
pub enum Strategy {
    #[default]
    Partition,
    MultiRing,
    HashRing,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Rebalance {
    /// The span of time that the limits apply to. It slides: any span of this length is within
    /// them.
    pub interval: Duration,
    /// How many of one partition's replicas may move in an interval.
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub max_moves_per_partition: usize,
    /// How many replicas may move in an interval: a count, or a percentage of all replicas, rounded
    /// up. Repairs never wait for the limits. Changes of primary have the same limits, counted
    /// apart.
    pub max_moves: CountOrPercent,
    /// When set, how many replicas may arrive at one member in an interval: a count, or a
    /// percentage of all replicas.
    pub max_moves_per_member: Option<CountOrPercent>,
    /// Whether repairs use up the limits. With `false`, pods that an autoscaler adds just after a
    /// scale-down have the whole budget.
    pub count_repairs: bool,
    /// How long a member that is down keeps its replicas.
    pub remove_after: Duration,
    /// While several members are down, and they are more than this or a whole zone, none is
    /// removed. A count, or a percentage of the members; `100%` turns the freeze off.
    pub max_down: CountOrPercent,
    /// Stops all moves but repairs.
    pub paused: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Handoff {
    /// Switch this long after the newcomer has heard that it should copy. Give this or `path`.
    pub after: Option<Duration>,
    /// Switch when the newcomer says that it has the data. The operator asks with a POST to this
    /// path, on its port.
    #[schemars(length(max = 256))]
    pub path: Option<String>,
    /// A member that was down, or has restarted, merges its partitions from the other replicas, and
    /// serves no read alone until it has. It needs `path`, and a `write` of `Quorum` or `All`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(extend("default" = false))]
    pub catch_up: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Disruption {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Load {
    /// How far over or under its share of the traffic a member may be: from 1% to 100%.
    pub tolerance: Percent,
    /// When set, a partition with hot reads may be widened to this many members, which then share
    /// its reads whatever `routing.read` says. It is for caches that fill themselves, as
    /// `routing.write` alone decides who hears of a write. It cannot be set with `handoff`,
    /// `exclusive` or `read: Quorum`.
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub max_replicas: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Exclusive {
    /// How long an owner goes on serving without hearing from the API server: from 1s to 1m. It
    /// renews that three times as often. An owner that is cut off is replaced within this and 10s.
    pub lease: Duration,
}

impl Default for Exclusive {
    fn default() -> Self {
        Self {
            lease: DEFAULT_LEASE,
        }
    }
}

impl Default for Load {
    fn default() -> Self {
        Self {
            tolerance: Percent(5.0),
            max_replicas: None,
        }
    }
}

impl Default for Rebalance {
    fn default() -> Self {
        Self {
            interval: Duration::from_secs(300),
            max_moves_per_partition: 1,
            max_moves: CountOrPercent(plan::Amount::percent(25)),
            max_moves_per_member: None,
            count_repairs: true,
            remove_after: Duration::from_secs(300),
            max_down: CountOrPercent(plan::Amount::percent(25)),
            paused: false,
        }
    }
}

fn default_replicas() -> usize {
    3
}

fn default_partitions() -> usize {
    4096
}

fn default_tokens_per_weight() -> u32 {
    1000
}

fn default_rings() -> u32 {
    16
}

fn default_weight_label() -> String {
    "ringway.dev/weight".to_owned()
}

fn default_topology() -> Vec<String> {
    vec![ZONE_LABEL.to_owned(), HOSTNAME_LABEL.to_owned()]
}

impl RingSpec {
    /// A spec with every default.
    pub fn new(selector: Selector, port: Port) -> Self {
        Self {
            selector,
            port,
            replicas: default_replicas(),
            partitions: default_partitions(),
            max_partitions: None,
            strategy: Strategy::default(),
            tokens_per_weight: default_tokens_per_weight(),
            rings: default_rings(),
            weight_label: default_weight_label(),
            topology: default_topology(),
            max_overload: None,
            rebalance: Rebalance::default(),
            handoff: None,
            disruption: None,
            load: None,
            exclusive: None,
            callers: None,
            routing: Routing::default(),
        }
    }

    /// The part of the spec that the planner needs, with no rollout under way.
    pub fn for_planner(&self) -> plan::Spec {
        let strategy = match self.strategy {
            Strategy::Partition => plan::Strategy::Partition,
            Strategy::MultiRing => plan::Strategy::MultiRing { rings: self.rings },
            Strategy::HashRing => plan::Strategy::HashRing {
                tokens_per_weight: self.tokens_per_weight,
            },
        };
        let handoff = self.handoff.as_ref().map(|handoff| plan::HandoffSpec {
            key_sources: self.routing.key.iter().map(KeySource::digest).collect(),
            ..plan::HandoffSpec::new(handoff.after.map(Duration::millis), self.routing.write)
        });

        let load = self.load.as_ref().map(|load| plan::LoadSpec {
            tolerance: load.tolerance.0 / 100.0,
            max_replicas: load.max_replicas,
            read: self.routing.read,
            write: self.routing.write,
            traffic: None,
        });

        plan::Spec {
            replicas: self.replicas,
            partitions: self.partitions,
            max_partitions: self.max_partitions,
            strategy,
            topology: self.topology.clone(),
            max_overload: self.max_overload.map(|percent| percent.0),
            limits: self.rebalance.limits(),
            rolling: false,
            handoff,
            load,
        }
    }

    pub fn handoff_path(&self) -> Option<&str> {
        self.handoff.as_ref()?.path.as_deref()
    }

    pub fn has_handoff_path(&self) -> bool {
        self.handoff_path().is_some()
    }

    /// The other namespaces that may read the ring.
    pub fn caller_namespaces(&self) -> &[String] {
        self.callers.as_ref().map_or(&[], |it| &it.namespaces)
    }

    pub fn has_catch_up(&self) -> bool {
        matches!(&self.handoff, Some(handoff) if handoff.catch_up)
    }
}

impl Rebalance {
    fn limits(&self) -> plan::Limits {
        plan::Limits {
            interval: self.interval.millis(),
            per_partition: self.max_moves_per_partition as u8,
            total: self.max_moves.0,
            per_member: self.max_moves_per_member.map(|limit| limit.0),
            paused: self.paused,
            counted: if self.count_repairs {
                plan::Counted::Everything
            } else {
                plan::Counted::AllButRepairs
            },
        }
    }
}
