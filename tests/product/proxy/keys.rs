//! Where a request's key comes from.

mod cookies;
mod json_bodies;

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{self, Client};
use crate::support::scripted::{CollectedResponse, Http2Caller};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn each_key_source_reaches_the_member_that_lookup_names() {
    let sources = json!([
        {"header": "X-Key"},
        {"query": "k"},
        {"cookie": "k"},
        {"pathRegex": "^/r/([^/]+)"},
        {"pathSegment": 3},
    ]);
    let ring = LocalRing::with_routing(6, json!({"key": sources})).await;
    let mut caller = Client::new(ring.proxy.address);

    for number in 0..20 {
        let key = format!("a/b{number}");
        let escaped = format!("%61%2fb{number}");
        let cookie = format!("x=1; k={key}");
        let primary = ring.primary(&key);

        for header in [("x-key", key.as_str()), ("cookie", cookie.as_str())] {
            let response = caller.send("GET", "/", &[header], "").await;
            assert_eq!(response.member(), primary.name, "{header:?}");
        }
        for prefix in ["/?k=", "/r/", "/x/y/"] {
            let path = format!("{prefix}{escaped}");
            let response = caller.send("GET", &path, &[], "").await;
            assert_eq!(response.member(), primary.name, "{path}");
        }
    }

    let missing = client::get(ring.proxy.address, "/").await;
    assert_eq!(missing.error(), (400, "missing-key"));
    assert!(missing.body.contains("header X-Key, or query parameter k"));
    let ambiguous = client::get(ring.proxy.address, "/?k=1&k=2").await;
    assert_eq!(ambiguous.error(), (400, "ambiguous-key"));
}

#[tokio::test(flavor = "multi_thread")]
async fn missing_key_any_routes_a_request_with_no_key() {
    let ring = LocalRing::with_routing(1, json!({"missingKey": "Any"})).await;
    assert_eq!(client::get(ring.proxy.address, "/").await.member(), "m-0");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_and_a_client_address_give_one_partition_in_both_versions_of_http() {
    let sources = json!([{"join": [{"host": {}}, {"clientAddress": {}}]}]);
    let ring = LocalRing::with_routing(3, json!({"key": sources})).await;
    let table = ringway::Ring::open(&ring.file.path).unwrap();
    let partition_of = |key: &str| table.partition(key.as_bytes()).to_string();

    let response = client::get(ring.proxy.address, "/").await;
    assert_eq!(
        response.header("ringway-partition"),
        partition_of("localhost\x00127.0.0.1")
    );

    let caller = Http2Caller::connect(ring.proxy.address).await;
    let response = CollectedResponse::of(caller.send("GET", "/", &[])).await;
    assert_eq!(
        response.headers["ringway-partition"],
        partition_of("x\x00127.0.0.1")
    );
}
