//! The proxy carries HTTP as clients that are not ours speak it.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::ready_pod;
use crate::support::net::address::unused_address;
use crate::support::net::curl::curl;
use crate::support::net::member::Member;
use crate::support::net::raw;
use crate::support::process::{output, stdout};
use crate::support::ring_file::RingFile;
use crate::support::wait::sleep_secs;
use serde_json::{Value, json};
use std::process::Command;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Runs curl, and returns the request as the member says that it arrived.
fn request_at_member(curl: &mut Command) -> Value {
    serde_json::from_str(&stdout(curl, b"")).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_gets_the_callers_http_version() {
    let ring = LocalRing::with_members(3).await;
    let url = ring.proxy.url("/a%20b?c=d");
    let primary = ring.primary("k");
    for (flag, version) in [
        ("--http1.0", "HTTP/1.0"),
        ("--http1.1", "HTTP/1.1"),
        ("--http2-prior-knowledge", "HTTP/2.0"),
        // An offer to upgrade, which is dropped.
        ("--http2", "HTTP/1.1"),
    ] {
        let mut curl = curl(&[flag, "-d", "hello", &url]);
        curl.args(["-H", "Ringway-Member: forged", "-H", "traceparent: 00-abc"]);
        let request = request_at_member(&mut curl);

        assert_eq!(request["member"], primary.name);
        assert_eq!(request["version"], version);
        assert!(request["uri"].as_str().unwrap().ends_with("/a%20b?c=d"));
        assert_eq!(request["body"], "hello");
        let headers = &request["headers"];
        assert_eq!(headers["traceparent"], "00-abc");
        assert_eq!(headers["ringway-member"], primary.name);
        assert_eq!(headers["ringway-version"], "1");
        assert!(headers["upgrade"].is_null());
    }

    let mut chunked_get = curl(&["-X", "GET", "-d", "hello", &url]);
    chunked_get.args(["-H", "Transfer-Encoding: chunked"]);
    assert_eq!(request_at_member(&mut chunked_get)["body"], "hello");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_to_head_has_no_body_whatever_its_status() {
    let ring = LocalRing::with_members(3).await;
    // They share a connection, so a body that should not be there would spoil the next response.
    let urls = ["/", "/204", "/304", "/"].map(|path| ring.proxy.url(path));
    let printed = stdout(curl(&["-I", "-w", "%{num_connects}"]).args(urls), b"");

    assert_eq!(printed.matches("HTTP/1.1 ").count(), 4);
    assert!(printed.contains("204 No"), "{printed}");
    assert!(printed.contains("304 Not"), "{printed}");
    assert!(
        printed.ends_with("\r\n0"),
        "the last one connected anew: {printed}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn hop_by_hop_headers_are_removed_both_ways() {
    let ring = LocalRing::with_members(3).await;
    let mut curl = curl(&["-i", &ring.proxy.url("/hop")]);
    for header in [
        "Connection: x-secret, te",
        "X-Secret: 1",
        "Keep-Alive: 5",
        "TE: gzip, trailers",
    ] {
        curl.args(["-H", header]);
    }

    // This has the response's headers, and then the request's.
    let printed = stdout(&mut curl, b"");
    for kept in [r#""te":"trailers""#, "ringway-partition: "] {
        assert!(printed.contains(kept), "{kept}: {printed}");
    }
    for removed in ["x-secret", "keep-alive", "x-private"] {
        assert!(!printed.contains(removed), "{removed}: {printed}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_in_a_request_leads_anywhere_but_to_a_member() {
    let ring = LocalRing::with_members(3).await;
    let outsider = Member::start("outsider", unused_address());
    let host = outsider.address;
    let send = async |method_and_target: String| {
        let request = format!(
            "{method_and_target} HTTP/1.1\r\nhost: {host}\r\nx-ring-key: k\r\n\
             connection: close\r\n\r\n"
        );
        raw::exchange(ring.proxy.address, &request).await
    };

    let response = send(format!("GET http://{host}/x")).await;
    assert!(response.contains(r#""uri":"/x""#), "{response}");
    assert!(response.contains(r#""member":"m-"#), "{response}");
    let response = send(format!("CONNECT {host}")).await;
    assert!(response.contains("bad-request"), "{response}");
    assert_eq!(outsider.connection_count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_is_told_to_continue_only_once_the_member_is_ready_to() {
    let ring = LocalRing::with_members(3).await;
    let upload_transcript = |path| {
        let mut curl = curl(&["-v", "--data-binary", "@-", &ring.proxy.url(path)]);
        // By default curl stops waiting after a second.
        curl.args(["-H", "Expect: 100-continue", "--expect100-timeout", "60"]);
        let output = output(&mut curl, &[b'x'; 2000]);
        String::from_utf8([output.stderr, output.stdout].concat()).unwrap()
    };

    let accepted = upload_transcript("/");
    assert!(accepted.contains("< HTTP/1.1 100"), "{accepted}");
    assert!(accepted.contains(r#""length":2000"#), "{accepted}");
    let refused = upload_transcript("/refuse");
    assert!(refused.contains("< HTTP/1.1 413"), "{refused}");
    assert!(!refused.contains("< HTTP/1.1 100"), "{refused}");
}

#[tokio::test(flavor = "multi_thread")]
async fn ipv6_works_on_both_sides() {
    let member = Member::start("six", "[::1]:0".parse().unwrap());
    let file = RingFile::new(json!({}), vec![ready_pod("six", "a", member.address)]);
    let proxy = file.sidecar(&["--listen", "[::1]:0"]).await;
    assert_eq!(proxy.get("k").await.member(), "six");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gibibyte_each_way_to_a_slow_peer_takes_little_memory() {
    // An upload takes longer than the timeout, which runs from the body's last progress.
    let ring = LocalRing::with_routing(1, json!({"timeout": "3s"})).await;
    let gibibyte = tempfile::NamedTempFile::new().unwrap();
    gibibyte.as_file().set_len(1 << 30).unwrap();

    for version in ["--http1.1", "--http2-prior-knowledge"] {
        let mut upload = curl(&[version, &ring.proxy.url("/slowly")]);
        upload.arg("-T").arg(gibibyte.path());
        assert_eq!(request_at_member(&mut upload)["length"], 1 << 30);

        let mut download = curl(&[
            version,
            "--limit-rate",
            "300M",
            &ring.proxy.url("/gibibyte"),
        ]);
        download.args(["-o", "/dev/null", "-w", "%{size_download}"]);
        assert_eq!(stdout(&mut download, b""), "1073741824");
    }
    let peak = ring.proxy.process.peak_mebibytes();
    assert!(peak < 30.0, "{peak} MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_early_refusal_of_a_large_upload_reaches_the_caller() {
    let ring = LocalRing::with_members(1).await;
    let mut upload = curl(&["-H", "Expect:", "--data-binary", "@-", "-w", "%{http_code}"]);
    upload.arg(ring.proxy.url("/refuse"));
    // The member's close may overtake its response, so this is repeated.
    for _ in 0..10 {
        assert_eq!(stdout(&mut upload, &vec![b'x'; 8 << 20]), "413");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn pipelined_responses_reach_a_caller_that_reads_late_whole_and_in_order() {
    let ring = LocalRing::with_members(3).await;
    // Each response is small, and together they are more than the sockets hold.
    let paths: Vec<String> = (1000..4000).map(|number| format!("/{number}")).collect();
    let padding = "x".repeat(3000);
    let head = |path: &String| {
        format!("GET {path} HTTP/1.1\r\nhost: x\r\nx-ring-key: {path}\r\nx-padding: {padding}\r\n")
    };
    let heads: Vec<String> = paths.iter().map(head).collect();
    let requests = heads.join("\r\n") + "connection: close\r\n\r\n";

    let mut caller = TcpStream::connect(ring.proxy.address).await.unwrap();
    let (mut from_proxy, mut to_proxy) = caller.split();
    let mut responses = String::new();
    let read_late = async {
        wait_until_requests_stop_coming(&ring).await;
        from_proxy.read_to_string(&mut responses).await.unwrap();
    };
    let (sent, ()) = tokio::join!(to_proxy.write_all(requests.as_bytes()), read_late);
    sent.unwrap();

    let mut answered = Vec::new();
    for response in responses.split("HTTP/1.1 200 OK").skip(1) {
        let (_, body) = response.split_once("\r\n\r\n").unwrap();
        answered.push(serde_json::from_str::<Value>(body).unwrap()["uri"].take());
    }
    assert!(answered == paths, "responses are missing or out of order");
}

/// The proxy stops forwarding when the caller's socket is full. If it has only paused, the test
/// shows less, but still passes.
async fn wait_until_requests_stop_coming(ring: &LocalRing) {
    loop {
        let before = ring.total_requests();
        sleep_secs(0.5).await;
        if before > 0 && ring.total_requests() == before {
            return;
        }
    }
}
