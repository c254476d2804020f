//! Where a request's key comes from.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{self, Client};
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
