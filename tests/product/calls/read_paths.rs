//! `routing.readPaths`.

use crate::support::local_ring::LocalRing;
use crate::support::net::member_state::Behavior;
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn a_post_is_a_read_under_a_prefix_unless_its_path_may_lead_elsewhere() {
    let ring =
        LocalRing::with_routing(3, json!({"write": "All", "readPaths": ["/a", "/query"]})).await;
    for (path, copies) in [
        ("/query", 1),
        ("/query/users?x=..", 1),
        ("/put", 3),
        ("/put?/query", 3),
        ("/Query", 3),
        ("/query/../put", 3),
        ("/query/%2e%2E/put", 3),
        ("/query%2F..%2Fput", 3),
        ("/query/..;/put", 3),
    ] {
        let before = ring.total_requests();
        assert_eq!(ring.proxy.send("POST", path, "k", "x").await.status, 200);
        assert_eq!(ring.total_requests() - before, copies, "{path}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn such_a_read_is_sent_again_when_its_connection_breaks() {
    let ring = LocalRing::with_routing(3, json!({"readPaths": ["/query"]})).await;
    ring.primary("k").set(Behavior::ReadsThenCloses);
    assert_eq!(
        ring.proxy.send("POST", "/query", "k", "text").await.json()["body"],
        "text"
    );
}
