use super::*;
use crate::ring::tests::seeded;
use proptest::prelude::*;
use serde_json::json;

fn key(
    sources: serde_json::Value,
    uri: &str,
    headers: &[(&'static str, &str)],
) -> Result<Option<Vec<u8>>, Error> {
    let reader =
        KeyReader::new(&serde_json::from_value::<Vec<KeySource>>(sources).unwrap()).unwrap();
    let headers = headers
        .iter()
        .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()))
        .collect();
    reader
        .read(&uri.parse().unwrap(), &headers)
        .map(|key| key.map(Cow::into_owned))
}

fn found(key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    Ok(Some(key.to_vec()))
}

#[test]
fn the_first_source_that_is_present_wins() {
    let sources = json!([{"header": "X-Key"}, {"query": "k"}, {"cookie": "k"}, {"pathSegment": 2}]);
    assert_eq!(
        key(sources.clone(), "/a/b?k=q", &[("x-key", "h")]),
        found(b"h")
    );
    assert_eq!(
        key(sources.clone(), "/a/b?kk=x&k=q+r", &[("x-key", "")]),
        found(b"q r")
    );
    assert_eq!(
        key(sources.clone(), "/a/b", &[("cookie", "kk=x; k=\"c\"")]),
        found(b"c")
    );
    assert_eq!(key(sources.clone(), "/a/b+c", &[]), found(b"b+c"));
    assert_eq!(key(sources, "/a//b", &[]), Ok(None));
}

#[test]
fn a_join_needs_every_part_and_puts_a_zero_between_them() {
    let sources = json!([{"join": [{"header": "tenant"}, {"pathRegex": "^/users/(\\w+)"}]}]);
    assert_eq!(
        key(sources.clone(), "/%75sers/jos%C3%A9/x", &[("tenant", "t")]),
        found("t\0josé".as_bytes())
    );
    assert_eq!(key(sources, "/users/a", &[]), Ok(None));
}

#[test]
fn a_key_that_members_could_read_two_ways_is_refused() {
    assert_eq!(
        key(json!([{"header": "k"}]), "/", &[("k", "a"), ("k", "b")]),
        Err(Error::Repeated("k".into()))
    );
    assert_eq!(
        key(json!([{"query": "k"}]), "/?k=a&%6b=b", &[]),
        Err(Error::Repeated("k".into()))
    );
    assert_eq!(
        key(
            json!([{"cookie": "k"}]),
            "/",
            &[("cookie", "k=a"), ("cookie", "k=b")]
        ),
        Err(Error::Repeated("k".into()))
    );
    assert_eq!(
        key(json!([{"pathSegment": 1}]), "/a/%2e%2E/b", &[]),
        Err(Error::DotSegment)
    );
    assert_eq!(
        key(json!([{"query": "k"}]), "/?k=&k=a&k=%61", &[]),
        found(b"a")
    );
    assert_eq!(
        key(json!([{"header": "k"}]), "/", &[("k", &"x".repeat(4097))]),
        Err(Error::TooLong)
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_key_is_the_same_from_any_source_however_it_is_escaped(spelt in prop::collection::vec(any::<(u8, u8)>(), 3..24)) {
        let bytes: Vec<u8> = spelt.iter().map(|(byte, _)| *byte).collect();
        let spell = |&(byte, style): &(u8, u8)| match style % 3 {
            0 if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            1 => format!("%{byte:02x}"),
            _ => format!("%{byte:02X}"),
        };
        let escaped: String = spelt.iter().map(spell).collect();
        let uri = format!("/items/{escaped}/x?other=1&k={escaped}");
        for source in [json!({"query": "k"}), json!({"pathSegment": 2}), json!({"pathRegex": "^/items/([^/]+)"})] {
            prop_assert_eq!(key(json!([source]), &uri, &[]), found(&bytes));
        }
    }
}
