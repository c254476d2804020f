//! Tests of the key hash, durations and the stored format.

use super::duration::Duration;
use super::hash::{key_hash, partition_of};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Property tests that try the same cases in every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// From the reference C implementation, xxHash 0.8.4, through Python's `xxhash`.
/// The lengths cover each of its code paths.
#[test]
fn keys_hash_as_the_reference_implementation_does() {
    let vectors: [(&[u8], u64, [usize; 3]); 9] = [
        (b"", 0x2d06800538d394c2, [720, 175, 184424]),
        (b"a", 0xe6c632b61e964e1f, [3692, 901, 945251]),
        (b"user-42", 0x50fe4b21cf7b09cd, [1295, 316, 331748]),
        (b"tenant\0user-42", 0x1f1a9a1b82d9f21a, [497, 121, 127401]),
        ("ключ".as_bytes(), 0x9a137c08c1e55ede, [2465, 601, 631095]),
        (&[b'x'; 17], 0x89975e6b7d2f5a11, [2201, 537, 563573]),
        (&[b'x'; 129], 0xe4f9742108fe27dc, [3663, 894, 937879]),
        (&[b'x'; 241], 0x14da9e5c301a6a1d, [333, 81, 85417]),
        (&[b'x'; 4096], 0x854c667088efe093, [2132, 520, 545990]),
    ];
    for (key, hash, partitions) in vectors {
        assert_eq!(key_hash(key), hash);
        assert_eq!(
            [4096, 1000, 1 << 20].map(|count| partition_of(hash, count)),
            partitions
        );
    }
}

#[test]
fn durations_read_as_kubernetes_writes_them() {
    for (text, millis) in [
        ("90s", 90_000),
        ("1h30m", 5_400_000),
        ("1.5h", 5_400_000),
        ("500ms", 500),
        ("0s", 0),
    ] {
        let duration: Duration = text.parse().unwrap();
        assert_eq!(duration.millis(), millis);
        assert_eq!(duration.to_string().parse::<Duration>().unwrap(), duration);
    }
    for text in [
        "", "5", "-5m", "m", "1d", "5 m", "1..5s", "8761h", "1e3s", "5é",
    ] {
        assert!(text.parse::<Duration>().is_err(), "{text}");
    }
}

fn ring(member_count: usize, rows: &[Vec<MemberId>]) -> Ring {
    let member = |index| Member {
        name: format!("m-{index:05}"),
        weight: 0.1,
        ..Member::default()
    };
    let mut table = Table::new(rows.len(), MAX_REPLICAS);
    for (partition, row) in rows.iter().enumerate() {
        table.set_row(partition, row);
    }

    let layout = Layout {
        version: 7,
        replicas: 3,
        members: (0..member_count).map(member).collect(),
        due: vec![1.5; member_count],
        table,
        ..Layout::empty("cache", "id")
    };
    let endpoints = Endpoints {
        id: "id".into(),
        ..Endpoints::default()
    };
    Ring::new(layout, endpoints)
}

fn rings() -> impl Strategy<Value = Ring> {
    (1..600_usize).prop_flat_map(|member_count| {
        let ids = 0..member_count as MemberId;
        let row_members = prop::collection::btree_set(ids, 0..=member_count.min(5));
        let row = row_members.prop_map(Vec::from_iter).prop_shuffle();
        prop::collection::vec(row, 1..40).prop_map(move |rows| ring(member_count, &rows))
    })
}

#[test]
fn a_newer_format_is_named_as_such() {
    let mut bytes = ring(1, &[vec![0]]).to_bytes();
    bytes[8] = 2;
    let error = Ring::from_bytes(&bytes).unwrap_err();
    assert!(error.to_string().contains("format 2"));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn multiplying_the_count_splits_each_partition_in_place(
        hash: u64,
        count in 1..1024_usize,
        factor in 1..1024_usize,
    ) {
        prop_assert_eq!(partition_of(hash, count * factor) / factor, partition_of(hash, count));
    }

    #[test]
    fn rows_of_any_length_survive_storage(ring in rings()) {
        prop_assert_eq!(Ring::from_bytes(&ring.to_bytes()).unwrap(), ring);
    }

    #[test]
    fn any_damage_is_refused(ring in rings(), index: prop::sample::Index, flip in 1..=255_u8) {
        let mut bytes = ring.to_bytes();
        let index = index.index(bytes.len());
        prop_assert!(Ring::from_bytes(&bytes[..index]).is_err());

        bytes[index] ^= flip;
        prop_assert!(Ring::from_bytes(&bytes).is_err());
    }

    #[test]
    fn a_table_with_a_good_checksum_is_still_checked(
        member_count in 1..8_usize,
        width in 0..3_u8,
        cells: [u8; 3],
    ) {
        // A body of two partitions, with the right length and arbitrary cells.
        let cell_bits = member_count.ilog2() as usize + 1;
        let length = (2 * usize::from(width) * cell_bits).div_ceil(8);
        let body = [&[2, 0, 0, 0, width], &cells[..length]].concat();
        let header = ring(member_count, &[vec![]]).layout;
        let block = codec::encode_block(b'T', 1, &header, &body);

        if let Ok((layout, _)) = codec::decode_layout(&block) {
            for row in layout.table.rows() {
                prop_assert!(row.iter().all(|&member| usize::from(member) < member_count));
                prop_assert!(!table::has_duplicate(row));
            }
        }
    }
}
