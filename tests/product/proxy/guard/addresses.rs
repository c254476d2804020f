//! Where a guard finds its application.

use crate::support::manifests::ready_pod;
use crate::support::net::address::unused_address;
use crate::support::net::member::Member;
use crate::support::ring_file::RingFile;
use serde_json::json;
use std::net::SocketAddr;

#[tokio::test(flavor = "multi_thread")]
async fn an_application_that_listens_only_on_its_pods_address_is_found() {
    let guard_address = SocketAddr::new(unused_address().ip(), 7702);
    let file = RingFile::new(
        json!({"replicas": 1}),
        vec![ready_pod("a", "a", guard_address)],
    );
    let application = Member::start("a", unused_address());
    let _guard = file
        .sidecar(&[
            "--pod=a",
            &format!("--guard={}", unused_address()),
            &format!("--guard-listen={guard_address}"),
            &format!(
                "--pod-ips={},{}",
                unused_address().ip(),
                application.address.ip()
            ),
        ])
        .await;

    let caller = file.sidecar(&[]).await;
    assert_eq!(
        caller.send("POST", "/", "k", "body").await.json()["body"],
        "body"
    );
}
