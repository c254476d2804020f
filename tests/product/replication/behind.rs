//! Members that are catching up, refilling or returning.

use super::member::header;
use super::store_ring::{StoreRing, Version};
use serde_json::json;

const ROW: [usize; 3] = [0, 1, 2];

#[tokio::test(flavor = "multi_thread")]
async fn neither_failover_nor_a_hedge_takes_a_read_to_a_member_that_is_behind() {
    let routing = json!({"write": "Quorum", "hedgeAfter": "10ms"});
    let first = Version::first(&ROW, routing).with_behind(&[0], "CatchUp");
    let ring = StoreRing::start(&first).await;

    let read = ring.get();
    let asked_first = ring.members[1].next().await;
    ring.members[2].answer(503).await;
    asked_first.answer(503);
    assert_eq!(read.await.unwrap().error(), (503, ""));

    let all_behind = first.then(&ROW).with_behind(&ROW, "CatchUp");
    ring.publish(&all_behind).await;
    let response = ring.get().await.unwrap();
    assert_eq!(response.error(), (503, "no-live-replica"));
    assert!(response.body.contains("catching up"), "{response:?}");
    ring.stop_and_assert_no_request_at(&ROW).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refilling_member_and_a_returning_one_follow_writes_and_do_not_vote() {
    let first = Version::first(&ROW, json!({"write": "Quorum"}));
    let refilling = first.clone().with_behind(&[2], "Refill");
    let returning = first
        .with_behind(&[2], "CatchUp")
        .with_endpoint(2, json!({"downSince": 1, "returning": true}));

    for version in [refilling, returning] {
        let ring = StoreRing::start(&version).await;
        let accepted = ring.put();
        ring.members[0].answer(200).await;
        ring.members[1].answer(200).await;
        assert_eq!(accepted.await.unwrap().status, 200);
        let followed = ring.members[2].answer(500).await;
        assert_eq!(followed["ringway-role"], "incoming");

        let split = ring.put();
        ring.members[0].answer(200).await;
        ring.members[1].answer(500).await;
        assert_eq!(split.await.unwrap().error(), (502, "no-quorum"));
        ring.stop_and_assert_no_request_at(&[2]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn under_write_primary_a_primary_that_is_refilling_goes_on_serving() {
    let version = Version::first(&ROW, json!({})).with_behind(&[0], "Refill");
    let ring = StoreRing::start(&version).await;
    for method in ["PUT", "GET"] {
        let request = ring.send(method, &[], "");
        let headers = ring.members[0].answer(200).await;
        assert_eq!(header(&headers, "ringway-role"), "");
        assert_eq!(request.await.unwrap().status, 200);
    }
}
