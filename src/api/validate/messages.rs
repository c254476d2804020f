//! The messages that the CRD's rules and the checks in this folder share.

pub const NAME: &str = "write a name of at most 63 characters, so that it fits a label";

pub const EMPTY_SELECTOR: &str =
    "an empty selector would take every pod; write matchLabels, such as {app: cache}";
pub const SELECTOR_VALUES: &str =
    "give values with In and NotIn, and none with Exists and DoesNotExist";

pub const MAX_PARTITIONS_TOO_LOW: &str = "write a maxPartitions that is at least partitions";
pub const NEEDS_PARTITION_STRATEGY: &str =
    "maxOverload and maxPartitions need strategy: Partition; remove them, or write that";
pub const REPEATED_TIER: &str = "name each label once";
pub const NO_MOVES: &str = "allow at least 1 move; to stop moves, write paused: true";

pub const AFTER_OR_PATH: &str = "give exactly one of after or path";
pub const HANDOFF_PATH: &str = "write a path such as /handoff, of letters, digits and - . _ ~ /";
pub const CATCH_UP_NEEDS_PATH: &str = "catchUp needs path, by which a member is asked to copy";
pub const CATCH_UP_NEEDS_REPLICATION: &str = "handoff.catchUp needs routing.write: Quorum or All; \
    with Primary, no other replica has the writes";
pub const RESIZE_WITH_HANDOFF: &str = "with handoff, partitions cannot change and maxPartitions \
    cannot be set, as both renumber partitions";

pub const LOAD_NEEDS_PARTITION_STRATEGY: &str =
    "load needs strategy: Partition; remove load, or write that";
pub const TOLERANCE: &str = "write a tolerance from 1% to 100%, such as 5%";
pub const MAX_REPLICAS_TOO_LOW: &str = "write a load.maxReplicas that is at least replicas";
pub const WIDENING_WITH_HANDOFF: &str = "load.maxReplicas is for caches that fill themselves, and \
    cannot be set with handoff; remove one of them";
pub const WIDENING_WITH_QUORUM_READS: &str = "load.maxReplicas cannot be set with routing.read: \
    Quorum, which asks every replica; remove it, or write another read";

pub const LEASE: &str = "write a lease from 1s to 1m, such as 15s";
pub const EXCLUSIVE_NEEDS_PRIMARY: &str = "exclusive needs routing.read: Primary and \
    routing.write: Primary, as only the owner gets requests";
pub const EXCLUSIVE_WITH_HANDOFF: &str = "exclusive is for members that keep their state \
    elsewhere, and cannot be set with handoff; remove one of them";
pub const WIDENING_WITH_EXCLUSIVE: &str = "load.maxReplicas shares a partition among members, and \
    cannot be set with exclusive; remove one of them";
pub const RESIZE_WITH_EXCLUSIVE: &str = "with exclusive, partitions cannot change and \
    maxPartitions cannot be set, as both renumber partitions";
pub const TOO_MANY_TO_OWN: &str = "with exclusive, write at most 32768 partitions";

pub const NEEDS_COOKIE: &str = "missingKey: Cookie sets the first cookie in key; write one outside \
    any join, such as {cookie: route}, with no space, = or ; in its name";
pub const ZERO_TIMEOUT: &str = "write a timeout above 0s, such as 30s";
pub const ZERO_HEDGE: &str = "write a time above 0s, such as 50ms; to turn hedging off, remove it";
pub const READ_PATH: &str = "write the start of a path as callers send it, such as /kv.Store/Get: \
    printable ASCII, with no space, ?, # or *";
