//! The admin port and the access log.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{self, Client};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn the_admin_port_counts_requests_shows_the_ring_and_changes_nothing() {
    let ring = LocalRing::start(3, json!({}), &["--access-log"]).await;
    let proxy = &ring.proxy;
    let response = proxy.get("k").await;
    proxy.get("").await;

    for series in [
        r#"requests_total{class="2xx"}"#,
        r#"requests_total{class="4xx"}"#,
        r#"errors_total{cause="missing-key"}"#,
    ] {
        assert_eq!(proxy.metric(series).await, 1.0, "{series}");
    }
    assert_eq!(proxy.metric("request_duration_seconds_count").await, 2.0);
    assert!(proxy.metric("ring_age_seconds").await > 0.0);
    let logged = format!("status=200 member=\"{}\"", response.member());
    assert!(proxy.process.log().contains(&logged));

    let lookups = client::get(proxy.admin, "/v1/lookup?key=k").await.json();
    assert_eq!(lookups[0]["members"], json!(ring.file.replicas_of("k")));
    assert_eq!(proxy.status().await["members"][1]["zone"], "b");

    let write = Client::new(proxy.admin)
        .send("POST", "/v1/ring", &[], "")
        .await;
    assert_eq!(write.status, 405);
}
