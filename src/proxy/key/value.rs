//! A key, and why a request may have no certain one.

use std::borrow::Cow;

pub const MAX_KEY_BYTES: usize = 4096;

/// Borrowed from the request, unless it had to be decoded.
pub type Key<'a> = Cow<'a, [u8]>;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("a key has at most {MAX_KEY_BYTES} bytes")]
    TooLong,
    #[error("{0} is given more than once, with different values")]
    Repeated(String),
    #[error("the path has a . or .. segment")]
    DotSegment,
    #[error("the key may be in the body, which has not been read")]
    BodyUnread,
}

/// Servers differ on which of several values counts, so repeated values must all be the same.
pub fn single_value<'a>(
    values: impl Iterator<Item = Key<'a>>,
    name: &str,
) -> Result<Option<Key<'a>>, Error> {
    let mut values = values.filter(|value| !value.is_empty());
    let Some(first) = values.next() else {
        return Ok(None);
    };
    if values.any(|other| other != first) {
        return Err(Error::Repeated(name.to_owned()));
    }
    Ok(Some(first))
}
