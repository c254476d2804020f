//! No request makes key extraction panic, and a path segment and a regex for it agree.
#![no_main]

#[allow(unused)]
#[path = "../../src"]
mod source {
    pub mod ring;
    pub mod proxy {
        pub mod key;
    }
}

use http::{HeaderValue, Uri};
use source::proxy::key::{KeyReader, Request};
use source::ring;
use std::net::Ipv4Addr;
use std::sync::LazyLock;

/// The first two must find the same key.
const SOURCES: &str = r#"[
    {"pathSegment": 1},
    {"pathRegex": "^/([^/]*)"},
    {"header": "k"},
    {"query": "k"},
    {"cookie": "k"},
    {"host": {}},
    {"clientAddress": {"trustedHops": 2}},
    {"join": [{"query": "k"}, {"cookie": "k"}, {"pathRegex": "\\w+"}]}
]"#;

/// One for each source.
static READERS: LazyLock<Vec<KeyReader>> = LazyLock::new(|| {
    let sources: Vec<_> = serde_json::from_str(SOURCES).expect("these are key sources");
    sources
        .chunks(1)
        .map(|source| KeyReader::new(source).expect("these compile"))
        .collect()
});

// The first line of the input is the URI. The others are these headers, by turns.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut lines = input.split(|&byte| byte == b'\n');
    let Some(uri) = lines.next().and_then(|line| Uri::try_from(line).ok()) else {
        return;
    };

    let values = lines.filter_map(|line| HeaderValue::from_bytes(line).ok());
    let names = ["cookie", "k", "host", "x-forwarded-for"]
        .into_iter()
        .cycle();
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.uri = uri;
    for (name, value) in names.zip(values) {
        head.headers.append(name, value);
    }
    let request = Request {
        head: &head,
        peer: Ipv4Addr::LOCALHOST.into(),
        body: None,
    };

    let keys: Vec<_> = READERS
        .iter()
        .map(|reader| reader.read(request).ok())
        .collect();
    assert_eq!(keys[0], keys[1]);
});
