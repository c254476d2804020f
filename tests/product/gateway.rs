//! A proxy with `--gateway`, and the chart that runs a pool of them.

mod chart;

use crate::support::local_ring::LocalRing;
use crate::support::manifests::ready_pod;
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client};
use crate::support::net::member_state::Behavior;
use crate::support::net::raw;
use crate::support::process::{Process, ringway};
use crate::support::ring_file::RingFile;
use crate::support::route::Topology;
use crate::support::scripted::{CollectedResponse, Http2Caller, Http2Member};
use crate::support::wait::eventually;
use http::HeaderMap;
use serde_json::{Value, json};

const KEY: (&str, &str) = ("x-ring-key", "k");

async fn gateway(spec: Value, flags: &[&str]) -> LocalRing {
    LocalRing::start(1, spec, &[&["--gateway"], flags].concat()).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_gets_only_the_gateways_own_ringway_headers() {
    let ring = gateway(json!({}), &[]).await;
    let names = "Ringway-Handoff ringway-stamp RINGWAY-ROLE Ringway-Epoch Ringway-Member \
        Ringway-Future Ringway_Role Ringway.Handoff";
    let mut headers: Vec<_> = names.split(' ').map(|name| (name, "forged")).collect();
    headers.extend([KEY, ("ringways", "kept")]);

    let response = Client::new(ring.proxy.address)
        .send("POST", "/", &headers, "")
        .await;
    assert!(!response.body.contains("forged"), "{response:?}");
    assert_eq!(response.json()["headers"]["ringway-member"], "m-0");
    assert_eq!(response.json()["headers"]["ringways"], "kept");
}

#[tokio::test(flavor = "multi_thread")]
async fn ringway_trailers_are_dropped_too() {
    let mut member = Http2Member::start(Topology::Direct, json!({})).await;
    let gateway = member.route.file.sidecar(&["--gateway"]).await;
    let mut trailers = HeaderMap::new();
    trailers.insert("ringway-stamp", 1.into());
    trailers.insert("x-sum", 7.into());

    let caller = Http2Caller::connect(gateway.address).await;
    let (_response, mut upload) = caller.open("POST", "/", &[]);
    upload.send_trailers(trailers).unwrap();

    let request = member.next().await;
    let received = CollectedResponse::of_body(request.request.into_body()).await;
    assert_eq!(received.headers.keys().collect::<Vec<_>>(), ["x-sum"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn members_are_named_in_responses_and_errors_only_when_asked_for() {
    for (flags, is_named) in [([].as_slice(), false), (&["--show-members"], true)] {
        let ring = gateway(json!({}), flags).await;
        assert_eq!(ring.proxy.get("k").await.member() == "m-0", is_named);

        ring.set_all(Behavior::ReadsThenCloses);
        let failed = ring.proxy.send("POST", "/", "k", "").await;
        assert_eq!(failed.error(), (502, "member-failed"));
        assert_eq!(failed.body.contains("m-0"), is_named, "{failed:?}");

        let refused = client::get(ring.proxy.address, "/").await;
        assert!(refused.body.contains("header X-Ring-Key"), "{refused:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_call_that_breaks_off_does_not_name_its_member() {
    let mut member = Http2Member::start(Topology::Direct, json!({})).await;
    let gateway = member.route.file.sidecar(&["--gateway"]).await;
    let caller = Http2Caller::connect(gateway.address).await;

    let response = caller.call_grpc("/call", &[]);
    let mut request = member.next().await;
    let _stream = request.send_grpc_head();
    let response = response.await.unwrap();
    member.crash();

    let ended = CollectedResponse::of_response(response).await;
    let message = "ringway: member-failed: the request could not be served";
    assert_eq!(ended.headers["grpc-message"], message);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_handoff_path_and_the_guards_paths_reach_no_member() {
    let ring = gateway(json!({"handoff": {"path": "/handoff"}}), &[]).await;
    let status_line = async |target: &str| {
        let request = format!("POST {target} HTTP/1.0\r\nX-Ring-Key: k\r\n\r\n");
        raw::exchange(ring.proxy.address, &request).await[..12].to_owned()
    };

    let targets = "/handoff /handoff?partition=1 /x/../%48andoff/ http://host//handoff \
        /.ringway/begun /%2eRingway/ownership /.ringway";
    for target in targets.split(' ') {
        assert_eq!(status_line(target).await, "HTTP/1.0 403", "{target}");
    }
    assert_eq!(ring.total_requests(), 0);
    assert_eq!(status_line("/handoffs?next=/handoff").await, "HTTP/1.0 200");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_peer_is_added_to_x_forwarded_for_after_the_key_is_read() {
    let routing = json!({"key": [{"clientAddress": {"trustedHops": 1}}], "missingKey": "Any"});
    let spec = json!({"routing": routing, "load": {}});
    let ring = LocalRing::start(3, spec, &["--gateway"]).await;
    let mut caller = Client::new(ring.proxy.address);

    let headers = [
        ("x-forwarded-for", "192.0.2.1"),
        ("x-forwarded-for", "192.0.2.2"),
        ("connection", "x-forwarded-for"),
    ];
    let received = caller.send("GET", "/", &headers, "").await.json()["headers"].take();
    assert_eq!(
        received["x-forwarded-for"],
        "192.0.2.1, 192.0.2.2, 127.0.0.1"
    );
    let table = ringway::Ring::open(&ring.file.path).unwrap();
    let partition = table.partition(b"192.0.2.2");
    assert_eq!(received["ringway-partition"], partition.to_string());
    let counts = client::get(ring.proxy.admin, "/v1/load").await.json();
    assert_eq!(counts["reads"][partition], 1);

    let direct = caller.send("GET", "/", &[], "").await.json();
    assert_eq!(direct["headers"]["x-forwarded-for"], "127.0.0.1");
}

#[tokio::test(flavor = "multi_thread")]
async fn it_is_ready_only_once_it_has_a_ring() {
    let file = RingFile::new(json!({}), vec![ready_pod("a", "a", unused_address())]);
    let awaited = file.folder.path().join("awaited.ring");
    let mut command = ringway();
    command.args([
        "proxy",
        "--gateway",
        "--listen=127.0.0.1:0",
        "--admin-listen=127.0.0.1:0",
    ]);
    let process = Process::start(command.arg("--ring-file").arg(&awaited));
    let admin = process.logged_address("admin").await;

    process.wait_for_log("refused a ring").await;
    assert_eq!(client::get(admin, "/readyz").await.status, 503);

    std::fs::rename(&file.path, awaited).unwrap();
    eventually("the gateway is ready", async || {
        client::get(admin, "/readyz").await.status == 200
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_sigterm_it_serves_for_the_delay_and_asks_callers_to_close() {
    let ring = gateway(json!({}), &["--shutdown-delay=1h"]).await;
    let mut caller = Client::new(ring.proxy.address);
    assert_eq!(
        caller
            .send("GET", "/", &[KEY], "")
            .await
            .header("connection"),
        ""
    );

    ring.proxy.process.signal("TERM");
    ring.proxy
        .process
        .wait_for_log("serving for another 1h")
        .await;
    for mut caller in [caller, Client::new(ring.proxy.address)] {
        let response = caller.send("POST", "/", &[KEY], "").await;
        assert_eq!(
            (response.status, response.header("connection")),
            (200, "close")
        );
    }

    let mut brief = gateway(json!({}), &["--shutdown-delay=100ms"]).await;
    assert!(brief.proxy.process.terminate().await.success());
}
