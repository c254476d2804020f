//! `compare`.

use crate::support::manifests::ready_pods;
use crate::support::process::{self, ringway, stdout};
use crate::support::ring_file::RingFile;
use serde_json::json;

#[test]
fn compare_measures_each_strategy_and_the_baseline() {
    let arguments = ["compare", "--members", "16", "--zones", "4"];
    let report = process::json(ringway().args(arguments), b"");
    let strategies = report["strategies"].as_array().unwrap();
    let [partition, multi_ring, hash_ring, modulo] = strategies.as_slice() else {
        panic!("{report}")
    };

    assert_eq!(partition["worstDeviation"], json!(0.0));
    assert_eq!(partition["bytes"], 24576);
    assert_eq!(partition["loss"]["moved"], 0.0625);

    assert_eq!(multi_ring["tokens"]["bytes"], 16 * 16 * 8);
    assert_eq!(hash_ring["tokens"]["bytes"], 16 * 1000 * 8);
    assert!(hash_ring["worstDeviation"].as_f64().unwrap() > 0.0);
    for strategy in [partition, multi_ring, hash_ring] {
        assert_eq!(strategy["badlySpread"], 0);
    }

    assert!(modulo["join"]["moved"].as_f64().unwrap() > 0.7);
    assert_eq!(modulo["worstRise"], json!(1.0));
    assert_eq!(modulo["fewestPartners"], 4);
}

#[test]
fn compare_takes_its_members_from_manifests() {
    let manifests = RingFile::new(json!({}), ready_pods(7)).manifests();
    let report = stdout(ringway().args(["compare", "-f", "-"]), manifests.as_bytes());
    assert!(report.starts_with("7 members, 256 partitions"), "{report}");
}
