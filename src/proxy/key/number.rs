//! One spelling for each JSON number. It works on the digits, since an id may not fit a float.

use super::value::{Error, MAX_KEY_BYTES};

/// A valid JSON number with no exponent, and no zero that can be left out: `4.20e1` is `42`.
pub fn plain(number: &str) -> Result<String, Error> {
    let (sign, unsigned) = number.split_at(usize::from(number.starts_with('-')));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));

    let all_digits = [whole, fraction].concat();
    let from_first_digit = all_digits.trim_start_matches('0');
    let digits = from_first_digit.trim_end_matches('0');
    if digits.is_empty() {
        return Ok("0".to_owned());
    }

    // How many places after the first of `digits` the point stands.
    let exponent: i32 = exponent.parse().map_err(|_| Error::TooLong)?;
    let point = from_first_digit.len() as i64 - fraction.len() as i64 + i64::from(exponent);
    let distance = point.unsigned_abs() as usize;
    if distance.max(digits.len()) > MAX_KEY_BYTES {
        return Err(Error::TooLong);
    }

    Ok(if point <= 0 {
        format!("{sign}0.{}{digits}", "0".repeat(distance))
    } else if distance >= digits.len() {
        format!("{sign}{digits:0<distance$}")
    } else {
        let (whole, fraction) = digits.split_at(distance);
        format!("{sign}{whole}.{fraction}")
    })
}
