//! No body makes the JSON key reader panic, and it finds what `serde_json` finds.
#![no_main]

#[allow(unused)]
#[path = "../../src"]
mod source {
    pub mod ring;
    pub mod proxy {
        pub mod key;
    }
}

use serde_json::Value;
use serde_json::value::RawValue;
use source::proxy::key::json;
use source::ring;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    for path in ["k", "a.k"] {
        check(body, path);
    }
});

fn check(body: &[u8], path: &str) {
    let start = &body[..body.len() / 2];
    let may_be_object = json::may_be_object(start);
    // A repeated name or a huge number is refused.
    let Ok(found) = json::field(body, path) else {
        return;
    };
    let found = found.map(|key| key.into_owned());
    assert!(found.is_none() || may_be_object);

    let unmarked = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let Ok(whole) = serde_json::from_slice::<Value>(unmarked) else {
        // Some JSON is too deep for a `Value`, or has numbers or escapes that it cannot hold.
        let is_json = serde_json::from_slice::<&RawValue>(unmarked).is_ok();
        assert!(is_json || found.is_none());
        return;
    };
    match path.split('.').fold(&whole, |value, name| &value[name]) {
        Value::String(text) => assert_eq!(found.as_deref(), Some(text.as_bytes())),
        Value::Number(number) => {
            let text = found.and_then(|key| String::from_utf8(key).ok());
            assert_eq!(text.and_then(|text| text.parse().ok()), number.as_f64());
        }
        _ => assert_eq!(found, None),
    }
}
