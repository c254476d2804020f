//! Which key a request has, for each kind of source.

use super::*;
use crate::ring::tests::seeded;
use proptest::prelude::*;
use serde_json::{Value, json};

type KeyResult = Result<Option<Vec<u8>>, Error>;

fn head(uri: &str, headers: &[(&'static str, &str)]) -> request::Parts {
    let mut builder = http::Request::get(uri);
    for &(name, value) in headers {
        builder = builder.header(name, value);
    }
    builder.body(()).unwrap().into_parts().0
}

fn read_head(sources: &Value, head: &request::Parts) -> KeyResult {
    let sources: Vec<KeySource> = serde_json::from_value(sources.clone()).unwrap();
    let request = Request {
        head,
        peer: "::ffff:192.0.2.9".parse().unwrap(),
        body: None,
    };
    let key = KeyReader::new(&sources).unwrap().read(request)?;
    Ok(key.map(Cow::into_owned))
}

fn read_key(sources: &Value, uri: &str, headers: &[(&'static str, &str)]) -> KeyResult {
    read_head(sources, &head(uri, headers))
}

fn found(key: &[u8]) -> KeyResult {
    Ok(Some(key.to_vec()))
}

#[test]
fn the_first_source_that_is_present_wins() {
    let sources = json!([{"header": "X-Key"}, {"query": "k"}, {"cookie": "k"}, {"pathSegment": 2}]);
    let read = |uri, headers| read_key(&sources, uri, headers);

    assert_eq!(read("/a/b?k=q", &[("x-key", "h")]), found(b"h"));
    assert_eq!(read("/a/b?kk=x&k=q+r", &[("x-key", "")]), found(b"q r"));
    assert_eq!(read("/a/b", &[("cookie", "kk=x; k=\"c\"")]), found(b"c"));
    assert_eq!(read("/a/b+c", &[]), found(b"b+c"));
    assert_eq!(read("/a//b", &[]), Ok(None));
}

#[test]
fn a_join_needs_every_part_and_puts_a_zero_between_them() {
    let sources = json!([{"join": [{"header": "tenant"}, {"pathRegex": "^/users/(\\w+)"}]}]);

    let joined = read_key(&sources, "/%75sers/jos%C3%A9/x", &[("tenant", "t")]);
    assert_eq!(joined, found("t\0josé".as_bytes()));
    assert_eq!(read_key(&sources, "/users/a", &[]), Ok(None));
}

#[test]
fn a_key_that_members_could_read_two_ways_is_refused() {
    let header = json!([{"header": "k"}]);
    let query = json!([{"query": "k"}]);
    let cookie = json!([{"cookie": "k"}]);
    let segment = json!([{"pathSegment": 1}]);
    let repeated = Err(Error::Repeated("k".into()));

    assert_eq!(read_key(&header, "/", &[("k", "a"), ("k", "b")]), repeated);
    assert_eq!(read_key(&query, "/?k=a&%6b=b", &[]), repeated);
    let cookies = [("cookie", "k=a"), ("cookie", "k=b")];
    assert_eq!(read_key(&cookie, "/", &cookies), repeated);
    assert_eq!(
        read_key(&segment, "/a/%2e%2E/b", &[]),
        Err(Error::DotSegment)
    );
}

#[test]
fn a_key_may_be_repeated_with_the_same_value() {
    let query = json!([{"query": "k"}]);
    assert_eq!(read_key(&query, "/?k=&k=a&k=%61", &[]), found(b"a"));
}

#[test]
fn a_key_over_the_limit_is_refused() {
    let header = json!([{"header": "k"}]);
    let key = "x".repeat(4097);
    assert_eq!(read_key(&header, "/", &[("k", &key)]), Err(Error::TooLong));
}

#[test]
fn a_host_is_one_key_however_it_is_spelled() {
    let sources = json!([{"host": {}}]);
    let read = |uri, host| read_key(&sources, uri, &[("host", host)]);

    for host in [
        "shop.example",
        "Shop.EXAMPLE:8443",
        "shop.example.:80",
        "shop.example:",
    ] {
        assert_eq!(read("/", host), found(b"shop.example"), "{host}");
    }
    assert_eq!(
        read("http://u:p@SHOP.example:1/", "other"),
        found(b"shop.example")
    );
    assert_eq!(read("/", "[2001:DB8:0::01]:80"), found(b"2001:db8::1"));
    assert_eq!(read("/", ":80"), Ok(None));
}

#[test]
fn on_http2_the_authority_and_a_host_header_must_agree() {
    let read = |headers| {
        let mut head = head("http://Shop.example:1/", headers);
        head.version = http::Version::HTTP_2;
        read_head(&json!([{"host": {}}]), &head)
    };
    assert_eq!(read(&[]), found(b"shop.example"));
    assert_eq!(read(&[("host", "shop.example")]), found(b"shop.example"));
    assert_eq!(
        read(&[("host", "other")]),
        Err(Error::Repeated("the host".into()))
    );
}

#[test]
fn a_client_address_is_counted_from_the_right_over_all_lines() {
    let lines = [
        ("x-forwarded-for", "forged, 192.0.2.2"),
        ("x-forwarded-for", " ,192.0.2.1,"),
    ];
    let read = |source| read_key(&json!([{"clientAddress": source}]), "/", &lines);

    assert_eq!(read(json!({})), found(b"192.0.2.9"));
    assert_eq!(read(json!({"trustedHops": 1})), found(b"192.0.2.1"));
    assert_eq!(read(json!({"trustedHops": 2})), found(b"192.0.2.2"));
    assert_eq!(read(json!({"trustedHops": 3})), Ok(None));
    assert_eq!(read(json!({"trustedHops": 4})), Ok(None));
}

#[test]
fn a_client_address_is_one_key_however_it_is_spelled() {
    let sources = json!([{"clientAddress": {"trustedHops": 1}}]);
    let read = |entry| read_key(&sources, "/", &[("x-forwarded-for", entry)]);

    for entry in [
        "192.0.2.1:51234",
        "::FFFF:192.0.2.1",
        "[::ffff:c000:201]:1",
        "\"192.0.2.1\"",
    ] {
        assert_eq!(read(entry), found(b"192.0.2.1"), "{entry}");
    }
    for entry in [
        "2001:DB8:0:0::1",
        "[2001:db8::1]",
        "[2001:db8::1]:443",
        "2001:db8::1%eth0",
    ] {
        assert_eq!(read(entry), found(b"2001:db8::1"), "{entry}");
    }
}

#[test]
fn the_body_is_asked_for_only_when_no_earlier_source_has_the_key() {
    let sources = json!([{"header": "k"}, {"join": [{"query": "t"}, {"jsonField": "user"}]}]);

    assert_eq!(read_key(&sources, "/?t=1", &[("k", "a")]), found(b"a"));
    assert_eq!(read_key(&sources, "/", &[]), Ok(None));
    assert_eq!(read_key(&sources, "/?t=1", &[]), Err(Error::BodyUnread));
}

/// One of the ways to write `byte` in a URL, picked by `style`.
fn escape(byte: u8, style: u8) -> String {
    match style % 3 {
        0 if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        1 => format!("%{byte:02x}"),
        _ => format!("%{byte:02X}"),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_key_is_the_same_from_any_source_however_it_is_escaped(
        styled_bytes in prop::collection::vec(any::<(u8, u8)>(), 3..24)
    ) {
        let key: Vec<u8> = styled_bytes.iter().map(|&(byte, _)| byte).collect();
        let escaped: String =
            styled_bytes.iter().map(|&(byte, style)| escape(byte, style)).collect();
        let uri = format!("/items/{escaped}/x?other=1&k={escaped}");

        for sources in [
            json!([{"query": "k"}]),
            json!([{"pathSegment": 2}]),
            json!([{"pathRegex": "^/items/([^/]+)"}]),
        ] {
            prop_assert_eq!(read_key(&sources, &uri, &[]), found(&key));
        }
    }
}
