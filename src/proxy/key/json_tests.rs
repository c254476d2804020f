//! Which key a JSON body has, by example and against `serde_json`'s own reading of it.

use super::Error;
use super::json::{field, may_be_object, may_begin_object};
use crate::ring::tests::seeded;
use proptest::prelude::*;
use serde_json::{Value, json};

fn key(body: impl AsRef<[u8]>, path: &str) -> Result<Option<String>, Error> {
    let key = field(body.as_ref(), path)?;
    Ok(key.map(|key| String::from_utf8_lossy(&key).into_owned()))
}

fn key_of_value(value: &str) -> Result<Option<String>, Error> {
    key(format!("{{\"k\": {value}}}"), "k")
}

#[test]
fn a_number_is_one_key_however_it_is_written() {
    for (plain, spellings) in [
        ("42", "42 \"42\" 42.0 4.2e1 420E-1 0.042e+3"),
        ("0", "0 -0 0.00 0e99999999999999999999"),
        ("-0.0105", "-0.0105 -105e-4 -0.01050"),
        ("12.5", "12.50 125e-1"),
        ("1200", "1200 12e2 1200.0"),
        (
            "123456789012345678901234567891",
            "1.23456789012345678901234567891e29",
        ),
    ] {
        for spelling in spellings.split(' ') {
            assert_eq!(key_of_value(spelling), Ok(Some(plain.into())), "{spelling}");
        }
    }
    for huge in ["1e5000", "1e-5000", "1e99999999999999999999"] {
        assert_eq!(key_of_value(huge), Err(Error::TooLong));
    }
}

#[test]
fn what_is_not_one_json_object_has_no_key() {
    let bodies: [&[u8]; 8] = [
        b"",
        b"k=a",
        b"[{\"k\": \"a\"}]",
        b"{\"k\": \"a\"",
        b"{\"k\": \"a\",}",
        b"{\"k\": \"a\"}\n{\"k\": \"a\"}",
        b"{\"k\": \"a\", \"b\": 01}",
        b"{\"k\": \"a\", \"b\": \"\xff\"}",
    ];
    for body in bodies {
        assert_eq!(key(body, "k"), Ok(None), "{}", body.escape_ascii());
    }
}

#[test]
fn what_clients_really_send_keeps_its_key() {
    let deep = format!("{}{}", "[".repeat(100_000), "]".repeat(100_000));
    for body in [
        "\u{feff} {\"k\": \"a\"}\r\n".to_owned(),
        r#"{"cut \ud83d": "in the middle of an emoji \ud83d", "k": "a"}"#.to_owned(),
        format!(r#"{{"huge": 1e999, "deep": {deep}, "k": "a"}}"#),
    ] {
        assert_eq!(key(&body, "k"), Ok(Some("a".into())), "{body:.60}");
    }
}

#[test]
fn a_name_that_is_repeated_with_another_value_is_ambiguous() {
    assert_eq!(key(r#"{"k": 1, "k": 1}"#, "k"), Ok(Some("1".into())));
    assert_eq!(
        key(r#"{"k": 1, "\u006b": 2, "k": 1}"#, "k"),
        Err(Error::Repeated("k".into()))
    );
    assert_eq!(
        key(r#"{"a": {"k": 1}, "a": {}}"#, "a.k"),
        Err(Error::Repeated("a.k".into()))
    );
}

/// Its names are few, so that a path often finds something.
fn any_value() -> impl Strategy<Value = Value> {
    let plain = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        any::<String>().prop_map(Value::from),
        "[\"\\\\{}:,\n😀]{1,6}".prop_map(Value::from),
    ];
    plain.prop_recursive(3, 24, 3, |inner| {
        prop_oneof![
            1 => prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            3 => prop::collection::vec(("[aé]", inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

/// An object, written compactly, or with spaces and with escapes for all that is not ASCII.
fn any_body() -> impl Strategy<Value = String> {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte) if byte.is_ascii() => char::from(byte).to_string(),
        _ => format!("\\u{unit:04X}"),
    };
    (any_value(), any_value(), any::<bool>()).prop_map(move |(first, second, is_compact)| {
        let object = json!({"a": first, "é": second});
        if is_compact {
            return object.to_string();
        }
        format!("{object:#}").encode_utf16().map(escape).collect()
    })
}

fn assert_agrees_with_serde_json(body: &[u8], path: &str) {
    let found = key(body, path);
    let whole: Value = match serde_json::from_slice(body) {
        Ok(whole) => whole,
        // These are JSON all the same, though a `Value` cannot hold them.
        Err(error)
            if ["range", "hex escape", "unicode"]
                .iter()
                .any(|it| error.to_string().contains(it)) =>
        {
            return;
        }
        Err(_) => Value::Null,
    };
    let expected = path.split('.').fold(&whole, |value, name| &value[name]);
    match (expected, found) {
        (Value::String(text), found) => assert_eq!(found, Ok(Some(text.clone()))),
        (Value::Number(number), Ok(Some(found))) => match number.as_i64() {
            Some(integer) => assert_eq!(found, integer.to_string()),
            None => assert_eq!(found.parse().ok(), number.as_f64()),
        },
        // A changed digit may make an exponent huge.
        (Value::Number(_), found) => assert_eq!(found, Err(Error::TooLong)),
        (_, found) => assert_eq!(found, Ok(None)),
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_field_is_what_serde_json_finds_there(body in any_body(), path in "[aé](\\.[aé]){0,2}") {
        assert_agrees_with_serde_json(body.as_bytes(), &path);
    }

    #[test]
    fn so_it_is_when_one_byte_is_damaged(
        body in any_body(),
        place in any::<prop::sample::Index>(),
        byte in prop::sample::select(b"\"\\{}[]:, 0-.e\n\xff".as_slice()),
        path in "[aé](\\.[aé])?",
    ) {
        let mut body = body.into_bytes();
        *place.get_mut(&mut body) = byte;
        assert_agrees_with_serde_json(&body, &path);
    }

    #[test]
    fn every_start_of_an_object_may_be_one(body in any_body()) {
        let body = format!("\u{feff} {body}").into_bytes();
        for length in 0..=body.len() {
            prop_assert!(may_begin_object(&body[..length]));
            prop_assert!(may_be_object(&body[..length]), "{}", length);
        }
        prop_assert!(!may_be_object(&[&body, b"{".as_slice()].concat()), "two objects");
    }
}
