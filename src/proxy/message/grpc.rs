//! gRPC's own headers, as its PROTOCOL-HTTP2.md defines them.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};
use std::time::Duration;

pub const STATUS: HeaderName = HeaderName::from_static("grpc-status");
pub const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
pub const TIMEOUT: HeaderName = HeaderName::from_static("grpc-timeout");

pub const UNKNOWN: u16 = 2;
pub const INVALID_ARGUMENT: u16 = 3;
pub const DEADLINE_EXCEEDED: u16 = 4;
pub const PERMISSION_DENIED: u16 = 7;
pub const INTERNAL: u16 = 13;
pub const UNAVAILABLE: u16 = 14;

const MAX_TIMEOUT_DIGITS: usize = 8;
const MAX_TIMEOUT_COUNT: u128 = 99_999_999;
/// Shortest first.
const TIMEOUT_UNITS: [(char, Duration); 6] = [
    ('n', Duration::from_nanos(1)),
    ('u', Duration::from_micros(1)),
    ('m', Duration::from_millis(1)),
    ('S', Duration::from_secs(1)),
    ('M', Duration::from_secs(60)),
    ('H', Duration::from_secs(3600)),
];

pub fn is_grpc(headers: &HeaderMap) -> bool {
    let Some(content_type) = headers.get(CONTENT_TYPE) else {
        return false;
    };
    let Some(suffix) = content_type.as_bytes().strip_prefix(b"application/grpc") else {
        return false;
    };
    // gRPC-Web has its own framing.
    !suffix.starts_with(b"-")
}

pub fn status(headers: &HeaderMap) -> Option<u16> {
    headers.get(STATUS)?.to_str().ok()?.parse().ok()
}

/// `None` also if it is malformed, which is then the member's to judge.
pub fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(TIMEOUT)?.to_str().ok()?;
    let (digits, unit) = TIMEOUT_UNITS
        .into_iter()
        .find_map(|(name, unit)| Some((text.strip_suffix(name)?, unit)))?;
    if digits.len() > MAX_TIMEOUT_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    unit.checked_mul(digits.parse().ok()?)
}

/// Rounds up, so that the member's deadline never comes before the caller's.
pub fn timeout_header(timeout: Duration) -> HeaderValue {
    let nanos = timeout.as_nanos().max(1);
    let (count, name) = TIMEOUT_UNITS
        .into_iter()
        .map(|(name, unit)| (nanos.div_ceil(unit.as_nanos()), name))
        .find(|&(count, _)| count <= MAX_TIMEOUT_COUNT)
        .unwrap_or((MAX_TIMEOUT_COUNT, 'H'));
    HeaderValue::try_from(format!("{count}{name}")).expect("digits and a letter fit a header")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Option<Duration> {
        timeout(&HeaderMap::from_iter([(TIMEOUT, text.parse().unwrap())]))
    }

    #[test]
    fn a_timeout_is_read_in_every_unit() {
        for (text, nanos) in [
            ("7n", 7),
            ("7u", 7_000),
            ("7m", 7_000_000),
            ("7S", 7_000_000_000),
            ("1M", 60_000_000_000),
            ("1H", 3_600_000_000_000),
            ("0S", 0),
        ] {
            assert_eq!(parse(text), Some(Duration::from_nanos(nanos)), "{text}");
        }
        for malformed in ["", "S", "7", "7s", "+7S", "-7S", "7.5S", "123456789S"] {
            assert_eq!(parse(malformed), None, "{malformed}");
        }
    }

    #[test]
    fn a_timeout_is_written_in_the_finest_unit_that_fits_and_rounded_up() {
        assert_eq!(timeout_header(Duration::ZERO), "1n");
        assert_eq!(
            timeout_header(Duration::from_nanos(9_999_999_001)),
            "10000000u"
        );
        assert_eq!(timeout_header(Duration::from_secs(100)), "100000m");
        assert_eq!(timeout_header(parse("99999999H").unwrap()), "99999999H");
    }
}
