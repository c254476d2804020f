//! Keys in a JSON body. Values are skipped rather than built, so a body costs little more memory
//! than its own size.

use super::number;
use super::value::{Error, Key};
use serde::Deserializer as _;
use serde::de::{self, IgnoredAny, MapAccess, Visitor};
use serde_json::{Deserializer, value::RawValue};
use std::borrow::Cow;
use std::fmt;

/// RFC 8259, 8.1, lets a reader ignore it, and some clients send one.
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
/// How far [`may_begin_object`] looks, since it is called for each piece of a body.
const FIRST_BYTES: usize = 64;

/// The string or number at `path`, which has dots between its names.
pub fn field<'a>(body: &'a [u8], path: &str) -> Result<Option<Key<'a>>, Error> {
    let Ok(mut json) = str::from_utf8(without_mark(body)) else {
        return Ok(None);
    };
    for name in path.split('.') {
        json = match find_member(json, name) {
            Ok(Member::Found(value)) => value,
            Ok(Member::Conflicting) => return Err(Error::Repeated(path.to_owned())),
            Ok(Member::Absent) | Err(_) => return Ok(None),
        };
    }
    match json.as_bytes() {
        [b'"', ..] => Ok(unescape(json).ok()),
        [b'-' | b'0'..=b'9', ..] => Ok(Some(Cow::Owned(number::plain(json)?.into_bytes()))),
        _ => Ok(None),
    }
}

/// A quick look at the start of a body, so that other uploads are not held up.
pub fn may_begin_object(start: &[u8]) -> bool {
    let start = &start[..start.len().min(FIRST_BYTES)];
    let first = without_mark(start).trim_ascii_start().first();
    BYTE_ORDER_MARK.starts_with(start) || matches!(first, None | Some(b'{'))
}

/// Whether a body that begins like this could be one JSON object.
pub fn may_be_object(start: &[u8]) -> bool {
    if BYTE_ORDER_MARK.starts_with(start) {
        return true;
    }
    if !may_begin_object(start) {
        return false;
    }
    // The cut may be in a number, and serde_json takes an unfinished one for a mistake.
    let mut start = without_mark(start);
    while let [before @ .., b'-' | b'+' | b'.' | b'e' | b'E'] = start {
        start = before;
    }
    let error = serde_json::from_slice::<IgnoredAny>(start).err();
    error.is_none_or(|error| error.is_eof())
}

fn without_mark(body: &[u8]) -> &[u8] {
    body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body)
}

enum Member<'a> {
    Absent,
    /// Its value, as it is written.
    Found(&'a str),
    /// Parsers differ on which of several values counts.
    Conflicting,
}

/// It fails unless all of `json` is one valid object.
fn find_member<'a>(json: &'a str, name: &str) -> serde_json::Result<Member<'a>> {
    let mut parser = Deserializer::from_str(json);
    let member = parser.deserialize_map(MemberFinder { name })?;
    parser.end()?;
    Ok(member)
}

struct MemberFinder<'a> {
    name: &'a str,
}

impl<'de> Visitor<'de> for MemberFinder<'_> {
    type Value = Member<'de>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut object: M) -> Result<Member<'de>, M::Error> {
        let mut member = Member::Absent;
        while let Some((name, value)) = object.next_entry::<&RawValue, &RawValue>()? {
            if unescape(name.get()).map_err(de::Error::custom)? != self.name.as_bytes() {
                continue;
            }
            member = match member {
                Member::Absent => Member::Found(value.get()),
                Member::Found(earlier) if earlier == value.get() => member,
                _ => Member::Conflicting,
            };
        }
        Ok(member)
    }
}

/// As bytes, because half of a surrogate pair is valid JSON, but no valid `String`.
fn unescape(string: &str) -> serde_json::Result<Key<'_>> {
    Deserializer::from_str(string).deserialize_bytes(StringBytes)
}

struct StringBytes;

impl<'de> Visitor<'de> for StringBytes {
    type Value = Key<'de>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a string")
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<Key<'de>, E> {
        Ok(Cow::Borrowed(bytes))
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Key<'de>, E> {
        Ok(Cow::Owned(bytes.to_vec()))
    }
}
