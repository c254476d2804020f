use super::duration::Duration;
use super::hash::{key_hash, partition_of};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// From the reference C implementation, xxHash 0.8.4, through Python's `xxhash`. The lengths cover each of its paths.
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

fn ring(members: usize, rows: &[Vec<MemberId>]) -> Ring {
    let member = |at| Member {
        name: format!("m-{at:05}"),
        weight: 0.1,
        ..Member::default()
    };
    let mut table = Table::new(rows.len(), MAX_REPLICAS);
    rows.iter()
        .enumerate()
        .for_each(|(at, row)| table.set_row(at, row));
    let (due, members) = (vec![1.5; members], (0..members).map(member).collect());
    let layout = Layout {
        version: 7,
        replicas: 3,
        members,
        due,
        table,
        ..Layout::empty("cache", "id")
    };
    Ring::new(
        layout,
        Endpoints {
            id: "id".into(),
            ..Endpoints::default()
        },
    )
}

fn rings() -> impl Strategy<Value = Ring> {
    (1..600_usize).prop_flat_map(|members| {
        let row = prop::collection::btree_set(0..members as MemberId, 0..=members.min(5));
        let row = row.prop_map(Vec::from_iter).prop_shuffle();
        prop::collection::vec(row, 1..40).prop_map(move |rows| ring(members, &rows))
    })
}

#[test]
fn a_newer_format_is_named_as_such() {
    let mut bytes = ring(1, &[vec![0]]).to_bytes();
    bytes[8] = 2;
    assert!(
        Ring::from_bytes(&bytes)
            .unwrap_err()
            .to_string()
            .contains("format 2")
    );
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn multiplying_the_count_splits_each_partition_in_place(hash: u64, count in 1..1024_usize, factor in 1..1024_usize) {
        prop_assert_eq!(partition_of(hash, count * factor) / factor, partition_of(hash, count));
    }

    #[test]
    fn rows_of_any_length_survive_storage(ring in rings()) {
        prop_assert_eq!(Ring::from_bytes(&ring.to_bytes()).unwrap(), ring);
    }

    #[test]
    fn any_damage_is_refused(ring in rings(), at: prop::sample::Index, flip in 1..=255_u8) {
        let mut bytes = ring.to_bytes();
        let at = at.index(bytes.len());
        prop_assert!(Ring::from_bytes(&bytes[..at]).is_err());
        bytes[at] ^= flip;
        prop_assert!(Ring::from_bytes(&bytes).is_err());
    }

    #[test]
    fn a_table_with_a_good_checksum_is_still_checked(members in 1..8_usize, width in 0..3_u8, cells: [u8; 3]) {
        let layout = ring(members, &[vec![]]).layout;
        let length = (2 * usize::from(width) * (members.ilog2() as usize + 1)).div_ceil(8);
        let sealed = codec::encode_block(b'T', &layout, &[&[2, 0, 0, 0, width], &cells[..length]].concat());
        if let Ok((layout, _)) = codec::decode_layout(&sealed) {
            for row in layout.table.rows() {
                prop_assert!(row.iter().all(|&member| usize::from(member) < members) && !table::has_duplicate(row));
            }
        }
    }
}
