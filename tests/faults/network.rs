//! A dead node is found soon, and a few lost packets harm nothing.

use crate::support::local_ring::LocalRing;
use crate::support::net::member::Member;
use crate::support::net::{grpc, raw};
use crate::support::process::stdout;
use crate::support::scripted::{CollectedResponse, Http2Caller};
use crate::support::wait::{before_hang, eventually, sleep_secs};
use futures::future::join_all;
use futures::{StreamExt, stream};
use serde_json::json;
use std::process::Command;
use tokio::io::AsyncWriteExt;
use tonic::Code;

/// Drops packets as they arrive, which their sender cannot tell from a loss on the way.
fn drop_packets(matching: &str) {
    assert!(
        std::env::var_os("RINGWAY_OWN_NETWORK").is_some(),
        "run these tests with tests/faults/run"
    );
    let rule = format!("--wait --append INPUT {matching} --jump DROP");
    stdout(Command::new("iptables").args(rule.split(' ')), b"");
}

fn cut_power(member: &Member) {
    for side in ["--source", "--destination"] {
        drop_packets(&format!("{side} {}", member.address.ip()));
    }
}

/// Loses the next packet that is sent to the member, of those that match.
fn lose_one_packet(member: &Member, matching: &str) {
    let first = "--match statistic --mode nth --every 1000000 --packet 0";
    drop_packets(&format!(
        "--destination {} {matching} {first}",
        member.address.ip()
    ));
}

/// One GET in each version of HTTP. Returns their statuses.
async fn get_both_ways(ring: &LocalRing, http2: &Http2Caller) -> [u16; 2] {
    let (first, second) = tokio::join!(
        ring.proxy.get("k"),
        CollectedResponse::of(http2.send("GET", "/", &[("x-ring-key", "k")]))
    );
    [first.status, second.status]
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_power_loss_no_get_fails_or_takes_three_seconds() {
    #[derive(Debug)]
    enum Connection {
        New,
        Idle,
        AwaitsResponse,
    }
    for connection in [
        Connection::New,
        Connection::Idle,
        Connection::AwaitsResponse,
    ] {
        let ring = LocalRing::with_routing(3, json!({"timeout": "3s"})).await;
        let primary = ring.primary("k");
        let http2 = Http2Caller::connect(ring.proxy.address).await;
        let statuses = match connection {
            Connection::New => {
                cut_power(&primary);
                get_both_ways(&ring, &http2).await
            }
            Connection::Idle => {
                get_both_ways(&ring, &http2).await;
                cut_power(&primary);
                get_both_ways(&ring, &http2).await
            }
            Connection::AwaitsResponse => {
                primary.hold_responses();
                let cut_later = async {
                    primary.wait_for_requests(2).await;
                    // By then the requests have been acknowledged.
                    sleep_secs(0.3).await;
                    cut_power(&primary);
                };
                tokio::join!(get_both_ways(&ring, &http2), cut_later).0
            }
        };
        assert_eq!(statuses, [200, 200], "{connection:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_node_is_found_by_writes_that_give_up_sooner_than_that_takes() {
    for is_connected in [false, true] {
        let ring = LocalRing::with_routing(3, json!({"timeout": "500ms"})).await;
        let http2 = Http2Caller::connect(ring.proxy.address).await;
        let post = async || {
            let response = http2.send("POST", "/", &[("x-ring-key", "k")]);
            CollectedResponse::of(response).await.status
        };
        if is_connected {
            eventually("the primary answers", async || post().await == 200).await;
        }
        cut_power(&ring.primary("k"));
        eventually("another replica answers", async || post().await == 200).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_with_a_short_timeout_leaves_a_dead_node_in_time() {
    let ring = LocalRing::with_routing(3, json!({"timeout": "1400ms"})).await;
    let http2 = Http2Caller::connect(ring.proxy.address).await;
    cut_power(&ring.primary("k"));
    assert_eq!(get_both_ways(&ring, &http2).await, [200, 200]);
}

#[tokio::test(flavor = "multi_thread")]
async fn more_reads_than_the_retry_budget_allows_survive_a_power_loss() {
    let ring = LocalRing::with_members(3).await;
    let primary = ring.primary("k");
    primary.hold_responses();
    let (responses, ()) = tokio::join!(join_all((0..400).map(|_| ring.proxy.get("k"))), async {
        primary.wait_for_requests(400).await;
        cut_power(&primary);
    });
    assert!(responses.iter().all(|response| response.status == 200));
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_and_streams_on_a_dead_node_end_and_only_an_idempotent_write_moves() {
    let ring = LocalRing::with_routing(3, json!({"timeout": "1h"})).await;
    let owners = ring.replicas_of("k");
    let open = async |request: &str| {
        let request = format!("{request}\r\nhost: x\r\nx-ring-key: k\r\n\r\n");
        let mut stream = raw::send(ring.proxy.address, request).await;
        raw::read_head(&mut stream).await;
        stream
    };
    let upgrade =
        "GET /socket HTTP/1.1\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-key: x";
    let mut streams = [
        open(upgrade).await,
        open(upgrade).await,
        open("GET /events HTTP/1.1").await,
    ];
    let mut call = grpc::open(ring.proxy.address, "Both", "k", stream::pending())
        .await
        .unwrap();

    owners[0].hold_responses();
    let (post, put, ()) = tokio::join!(
        ring.proxy.send("POST", "/", "k", "x"),
        ring.proxy.send("PUT", "/", "k", "x"),
        async {
            owners[0].wait_for_requests(2).await;
            cut_power(&owners[0]);
            // The kernel sends no keep-alive probe on this one, as it has data to resend.
            streams[0].write_all(b"unacknowledged").await.unwrap();
        }
    );
    assert_eq!(post.error(), (502, "member-failed"));
    assert_eq!(
        (put.member(), owners[1].request_count()),
        (&*owners[1].name, 1)
    );

    for stream in &mut streams {
        raw::read_until_closed(stream).await;
    }
    let ending = before_hang(call.next()).await.unwrap();
    assert_eq!(ending.unwrap_err().code(), Code::Unavailable);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_lost_syn_or_one_lost_probe_moves_nothing() {
    for method in ["GET", "POST"] {
        let ring = LocalRing::with_members(3).await;
        let primary = ring.primary("k");
        lose_one_packet(&primary, "--protocol tcp --syn");
        primary.hold_responses();
        let (response, ()) = tokio::join!(ring.proxy.send(method, "/", "k", ""), async {
            primary.wait_for_requests(1).await;
            lose_one_packet(&primary, "--protocol tcp");
            sleep_secs(3.5).await;
            primary.release_responses();
        });
        assert_eq!(response.member(), primary.name);
        assert_eq!(ring.proxy.metric("retries_total").await, 0.0);
        assert!(!ring.proxy.process.log().contains("WARN"));
    }
}
