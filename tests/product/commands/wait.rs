//! `wait`, on a file. The hand-off tests use it on a live Ring.

use crate::support::manifests::{ready_pods, weight_patch};
use crate::support::process::{output, ringway};
use crate::support::ring_file::RingFile;
use serde_json::json;

#[test]
fn waiting_for_a_drain_warns_if_it_has_cost_replicas() {
    let mut file = RingFile::new(json!({"partitions": 8}), ready_pods(3));
    file.edit_pod("m-2", weight_patch("0"));
    file.plan(&[]);

    let mut wait = ringway();
    wait.arg("wait").arg(&file.path);
    let output = output(wait.args(["--drained", "m-2", "--timeout", "0s"]), b"");
    assert!(output.status.success());
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "warning: 8 partitions now have fewer than 3 replicas\n"
    );
}
