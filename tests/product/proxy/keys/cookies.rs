//! `missingKey: Cookie`.

use crate::support::local_ring::LocalRing;
use crate::support::net::client::{self, Client};
use crate::support::net::raw;
use crate::support::route::Topology;
use crate::support::scripted::ScriptedMember;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use tokio::io::AsyncWriteExt;

fn routing() -> Value {
    let sources = json!([{"header": "X-Key"}, {"cookie": "route"}, {"cookie": "old"}]);
    json!({"key": sources, "missingKey": "Cookie"})
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_request_reaches_the_member_that_served_the_first() {
    let ring = LocalRing::with_routing(3, routing()).await;
    let mut caller = Client::new(ring.proxy.address);
    let mut members = BTreeSet::new();

    for _ in 0..100 {
        let first = caller.send("POST", "/", &[("cookie", "a=1")], "").await;
        let (pair, attributes) = first.header("set-cookie").split_once("; ").unwrap();
        assert_eq!(attributes, "Path=/; HttpOnly; SameSite=Lax");
        assert_eq!(first.json()["headers"]["cookie"], "a=1");
        let key = pair.strip_prefix("route=").unwrap();
        assert_eq!(first.member(), ring.primary(key).name);

        let next = caller.send("GET", "/", &[("cookie", pair)], "").await;
        assert_eq!(next.member(), first.member());
        assert_eq!(next.header("set-cookie"), "");
        members.insert(first.member().to_owned());
    }
    assert_eq!(members.len(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_session_avoids_a_member_that_is_down() {
    let mut ring = LocalRing::with_routing(3, routing()).await;
    ring.mark_down("m-0").await;

    for _ in 0..50 {
        let response = client::get(ring.proxy.address, "/").await;
        let key = &response.header("set-cookie")["route=".len()..][..32];
        assert_ne!(ring.primary(key).name, "m-0");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cookie_is_secure_behind_https_and_a_flag_replaces_its_attributes() {
    let ring = LocalRing::with_routing(1, routing()).await;
    for (header, is_secure) in [
        (("x-forwarded-proto", "HTTPS, http"), true),
        (("forwarded", "for=192.0.2.1; proto=\"https\""), true),
        (("x-forwarded-proto", "http"), false),
    ] {
        let response = Client::new(ring.proxy.address)
            .send("GET", "/", &[header], "")
            .await;
        assert_eq!(
            response.header("set-cookie").ends_with("; Secure"),
            is_secure,
            "{header:?}"
        );
    }

    let custom = ring.file.sidecar(&["--cookie-attributes=Max-Age=60"]).await;
    let response = client::get(custom.address, "/").await;
    assert_eq!(
        response.header("set-cookie").split_once("; ").unwrap().1,
        "Max-Age=60"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_applications_cookies_pass_untouched_and_one_of_the_same_name_wins() {
    let member = ScriptedMember::start(Topology::Sidecar, routing()).await;
    for (own_cookie, expected_count) in [("SID=1; Path=/a", 2), ("route=mine", 1)] {
        let head = answer_with(&member, "other=1", &format!("Set-Cookie: {own_cookie}")).await;
        assert!(
            head.contains(&format!("set-cookie: {own_cookie}\r\n")),
            "{head}"
        );
        assert_eq!(head.matches("set-cookie").count(), expected_count, "{head}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_response_that_gets_the_cookie_is_kept_from_shared_caches() {
    const PUBLIC: &str = "Public, max-age=60, s-maxage=600";
    let member = ScriptedMember::start(Topology::Sidecar, routing()).await;
    for (cookie, expected) in [("other=1", "max-age=60, private"), ("route=1", PUBLIC)] {
        let head = answer_with(&member, cookie, &format!("Cache-Control: {PUBLIC}")).await;
        assert!(
            head.contains(&format!("cache-control: {expected}\r\n")),
            "{head}"
        );
    }
}

/// Sends a request with `cookie`, has the member answer with `header`, and returns the head.
async fn answer_with(member: &ScriptedMember, cookie: &str, header: &str) -> String {
    let request = format!("GET / HTTP/1.0\r\nCookie: {cookie}\r\n\r\n");
    let mut caller = raw::send(member.route.address, request).await;
    let (mut upstream, _) = member.accept_http1().await;
    let answer = format!("HTTP/1.1 204 X\r\nConnection: close\r\n{header}\r\n\r\n");
    upstream.write_all(answer.as_bytes()).await.unwrap();
    raw::read_head(&mut caller).await
}
