//! The record as bytes.

use super::sample::{pod, record};
use crate::ring::owners::{Grant, MAX_OWNED_PARTITIONS, OwnerPod, Owners, Ownership};
use crate::ring::{Millis, codec};
use serde_json::{Value, json};

const UNIX_START: Millis = 1_800_000_000_000;

fn one_in_each_state() -> Owners {
    let grant = |instance, epoch| Grant {
        pod: pod(instance),
        epoch,
    };
    let since = UNIX_START;
    record(vec![
        Ownership::Owned(grant("a1", 1_800_000_000_007)),
        Ownership::Revoked {
            grant: grant("b1", 1_800_000_000_003),
            since,
        },
        Ownership::Unknown { since },
        Ownership::Free { since },
        Ownership::Owned(grant("a1", 1_800_000_000_007)),
    ])
}

#[test]
fn a_record_in_format_2_opens_whole() {
    let stored = include_bytes!("../../../tests/fixtures/format-2.owners");
    assert_eq!(codec::decode_owners(stored).unwrap(), one_in_each_state());
}

#[test]
fn a_record_that_breaks_a_rule_is_refused() {
    let free = |gaps: Value| json!([{"state": "Free", "since": 0, "partitions": gaps}]);
    for (field, value, complaint) in [
        ("lease", json!(0), "lease is out of range"),
        ("lease", json!(20_000), "lease is out of range"),
        ("longestLease", json!(i64::MAX), "lease is out of range"),
        ("lastEpoch", json!(u64::MAX), "out of range"),
        ("lastEpoch", json!(1), "above the last"),
        ("partitions", json!([]), "count of partitions"),
        ("partitions", free(json!([0, 0])), "each partition once"),
        ("partitions", free(json!([0, 9])), "each partition once"),
    ] {
        let mut header = json!(one_in_each_state());
        header[field] = value;
        let error = codec::decode_owners(&codec::encode_block(b'O', 2, &header, &[])).unwrap_err();
        assert!(error.to_string().contains(complaint), "{field}: {error}");
    }
}

#[test]
fn the_largest_record_fits_a_config_map_and_is_read_back() {
    let mut random = fastrand::Rng::with_seed(1);
    let pods: Vec<OwnerPod> = (0..1_000)
        .map(|index| OwnerPod {
            name: format!("{}-{index}", "rooms".repeat(11)),
            instance: format!("{:012x}", random.u64(..) >> 16),
            ..(*pod("a1")).clone()
        })
        .collect();
    let owned = |_| {
        let pod = pods[random.usize(..pods.len())].clone().into();
        let epoch = UNIX_START as u64 + random.u64(..1 << 35);
        Ownership::Owned(Grant { pod, epoch })
    };
    let mut owners = record((0..MAX_OWNED_PARTITIONS).map(owned).collect());
    for ownership in &mut owners.partitions {
        let (grant, since) = (ownership.grant().unwrap().clone(), UNIX_START);
        *ownership = Ownership::Revoked { grant, since };
    }

    let bytes = codec::encode_owners(&owners);
    assert!(bytes.len() < 1_000_000, "{}", bytes.len());
    assert!(codec::decode_owners(&bytes).unwrap() == owners);
}
