//! Each read and write mode, with a slow replica and with a dead one.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{Client, Response};
use crate::support::net::grpc;
use crate::support::net::member_state::Behavior::{
    self, GrpcStatus, NeverAnswers, NeverReads, Normal, ReadsThenCloses, Slow, Status,
};
use serde_json::json;
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn nearest_reads_stay_in_the_zone_while_they_can() {
    let spec = json!({"routing": {"read": "Nearest"}});
    let ring = LocalRing::start(6, spec, &["--zone", "b"]).await;
    let placed_by_node = ring.file.sidecar(&["--node", "node-m-2"]).await;
    let placed_by_pod = ring.file.sidecar(&["--pod", "m-3"]).await;
    ring.members[1].set(Slow(0.05));

    for key in (0..20).map(|number| format!("k{number}")) {
        for (sidecar, its_zone) in [
            (&ring.proxy, ["m-1", "m-4"]),
            (&placed_by_node, ["m-2", "m-5"]),
            (&placed_by_pod, ["m-0", "m-3"]),
        ] {
            let member = sidecar.get(&key).await.member().to_owned();
            assert!(its_zone.contains(&member.as_str()), "{member}");
            assert!(ring.file.replicas_of(&key).contains(&member), "{member}");
        }
        let write = ring.proxy.send("PUT", "/", &key, "x").await;
        assert_eq!(write.member(), ring.primary(&key).name);
    }

    ring.members[1].stop().await;
    ring.members[4].stop().await;
    let response = ring.proxy.get("k").await;
    assert_eq!(response.status, 200);
    assert!(
        ring.file
            .replicas_of("k")
            .contains(&response.member().to_owned())
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn least_loaded_reads_avoid_a_slow_replica_and_a_dead_one() {
    let ring = LocalRing::with_routing(6, json!({"read": "LeastLoaded"})).await;
    let owners = ring.replicas_of("k");
    owners[0].set(NeverAnswers);

    let later_reads = async {
        owners[0].wait_for_requests(1).await;
        assert_eq!(ring.proxy.get("k").await.member(), owners[1].name);
        owners[1].stop().await;
        assert_eq!(ring.proxy.get("k").await.member(), owners[2].name);
    };
    tokio::select! {
        response = ring.proxy.get("k") => panic!("the first read ended: {response:?}"),
        () = later_reads => {}
    }
}

/// Runs one write with each owner of `k` behaving as given, and waits until all of them have it.
/// A quorum answers before that, and a late copy would meet the next write's behaviors.
async fn write_with<T>(
    ring: &LocalRing,
    behaviors: [Behavior; 3],
    write: impl Future<Output = T>,
) -> T {
    let requests_before = ring.members[0].request_count();
    for (owner, behavior) in ring.replicas_of("k").iter().zip(behaviors) {
        owner.set(behavior);
    }
    let result = write.await;
    for member in &ring.members {
        member.wait_for_requests(requests_before + 1).await;
    }
    result
}

async fn post(ring: &LocalRing) -> Response {
    ring.proxy.send("POST", "/", "k", "x").await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quorum_is_a_majority_of_the_row_that_answers_alike() {
    let mut ring = LocalRing::with_routing(3, json!({"write": "Quorum", "timeout": "20s"})).await;
    let accepted = write_with(&ring, [NeverAnswers, Normal, Status(201)], post(&ring)).await;
    assert_eq!(accepted.status, 200);
    assert_eq!(ring.request_counts(), [1; 3], "the slow replica has it too");

    let refused = write_with(&ring, [Normal, Status(409), Status(409)], post(&ring)).await;
    assert_eq!(refused.error(), (409, ""));

    let split = write_with(&ring, [Normal, Status(409), ReadsThenCloses], post(&ring)).await;
    assert_eq!(split.error(), (502, "no-quorum"));
    assert!(split.body.contains("answered 409"), "{split:?}");

    let call = |method| grpc::call(ring.proxy.address, method, "k", &["a"]);
    let exists = GrpcStatus(Code::AlreadyExists as u16);
    let refused = write_with(&ring, [Normal, exists, exists], call("First")).await;
    assert_eq!(refused, Err(Code::AlreadyExists));
    let replies = write_with(&ring, [Normal; 3], call("Thrice")).await;
    assert_eq!(replies.unwrap().len(), 3);

    ring.members[0].stop().await;
    assert_eq!(post(&ring).await.status, 200);

    // With no majority up, nothing is sent.
    ring.mark_down("m-0").await;
    ring.mark_down("m-1").await;
    let requests_before = ring.members[2].request_count();
    assert_eq!(post(&ring).await.error(), (503, "no-live-replica"));
    assert_eq!(ring.members[2].request_count(), requests_before);
}

fn assert_each_member_first_read(ring: &LocalRing, body_length: usize) {
    for member in &ring.members {
        assert_eq!(
            member.requests()[0].body_length,
            body_length,
            "{}",
            member.name
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn all_waits_for_every_replica() {
    let mut ring = LocalRing::with_routing(3, json!({"write": "All"})).await;
    let response = ring.proxy.send("PUT", "/", "k", vec![1; 8 << 20]).await;
    assert_eq!(response.member(), ring.primary("k").name);
    assert_each_member_first_read(&ring, 8 << 20);

    ring.set_timeout("2s").await;
    ring.members[0].set(NeverAnswers);
    let response = ring.proxy.send("PUT", "/", "k", "x").await;
    assert_eq!(response.error(), (504, "timeout"));

    ring.members[0].stop().await;
    let response = ring.proxy.send("PUT", "/", "k", "x").await;
    assert_eq!(response.error(), (502, "no-quorum"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_never_reads_neither_stalls_a_quorum_nor_fills_memory() {
    let ring = LocalRing::with_routing(3, json!({"write": "Quorum", "timeout": "60s"})).await;
    let proxy = &ring.proxy;
    ring.members[0].set(NeverReads);

    let large = proxy.send("PUT", "/", "k", vec![1; 128 << 20]).await;
    assert_eq!(large.json()["length"], 128 << 20);
    for _ in 0..500 {
        let response = proxy.send("PUT", "/", "k", vec![1; 200 << 10]).await;
        assert_eq!(response.status, 200);
    }

    assert!(proxy.metric("abandoned_writes_total").await > 400.0);
    assert!(proxy.process.descriptors() < 100);
    let peak = proxy.process.peak_mebibytes();
    assert!(peak < 40.0, "{peak} MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_early_headers_nor_an_upgrade_offer_take_a_write_past_a_replica() {
    let ring = LocalRing::with_routing(3, json!({"write": "All"})).await;
    let response = ring
        .proxy
        .send("PUT", "/early", "k", vec![1; 4 << 20])
        .await;
    assert_eq!(response.body, "done");
    assert_each_member_first_read(&ring, 4 << 20);

    let offer = [
        ("x-ring-key", "k"),
        ("connection", "upgrade"),
        ("upgrade", "TLS/1.2"),
    ];
    let response = Client::new(ring.proxy.address)
        .send("PUT", "/", &offer, "x")
        .await;
    assert_eq!(response.status, 200);
    assert_eq!(ring.request_counts(), [2; 3]);
}
