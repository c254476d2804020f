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

use http::{HeaderMap, HeaderValue, Uri};
use source::{proxy::key::KeyReader, ring};
use std::sync::LazyLock;

/// The first two must find the same key.
const SOURCES: &str = r#"[
    {"pathSegment": 1},
    {"pathRegex": "^/([^/]*)"},
    {"header": "k"},
    {"query": "k"},
    {"cookie": "k"},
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

// The first line of the input is the URI. The others are a cookie and a header, by turns.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut lines = input.split(|&byte| byte == b'\n');
    let Some(uri) = lines.next().and_then(|line| Uri::try_from(line).ok()) else {
        return;
    };

    let values = lines.filter_map(|line| HeaderValue::from_bytes(line).ok());
    let names = ["cookie", "k"].into_iter().cycle();
    let mut headers = HeaderMap::new();
    for (name, value) in names.zip(values) {
        headers.append(name, value);
    }

    let keys: Vec<_> = READERS
        .iter()
        .map(|reader| reader.read(&uri, &headers).ok())
        .collect();
    assert_eq!(keys[0], keys[1]);
});
