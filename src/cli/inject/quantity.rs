//! Kubernetes' amounts of CPU and memory, such as `500m` and `1Gi`.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const BINARY_SUFFIXES: [&str; 6] = ["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
/// From 10^-9 up, in steps of a thousand.
const DECIMAL_SUFFIXES: [&str; 10] = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];

#[derive(Clone, Debug)]
pub struct Quantity {
    /// As it was written.
    pub text: String,
    /// Only for comparing.
    pub amount: f64,
}

impl Quantity {
    pub fn new(text: &str, amount: f64) -> Self {
        Self {
            text: text.to_owned(),
            amount,
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let suffix = text.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        let number = &text[..text.len() - suffix.len()];
        let find = |suffixes: &[&str]| suffixes.iter().position(|known| *known == suffix);

        let amount = if let Some(index) = find(&BINARY_SUFFIXES) {
            number.parse::<f64>().ok()? * 1024_f64.powi(index as i32 + 1)
        } else {
            let exponent = match find(&DECIMAL_SUFFIXES) {
                Some(index) => 3 * index as i32 - 9,
                None => suffix.strip_prefix(['e', 'E'])?.parse().ok()?,
            };
            // Multiplying would round twice, and then 300m might differ from 0.3.
            format!("{number}e{exponent}").parse().ok()?
        };
        Some(Self::new(text, amount))
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match Value::deserialize(deserializer)? {
            Value::String(text) => text,
            other => other.to_string(),
        };
        Self::parse(text.trim())
            .ok_or_else(|| D::Error::custom(format!("{text} is not a quantity such as 64Mi")))
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity;

    fn amount(text: &str) -> Option<f64> {
        Quantity::parse(text).map(|quantity| quantity.amount)
    }

    #[test]
    fn spellings_of_one_amount_are_equal() {
        for (one, other) in [
            ("300m", ".3"),
            ("1.5Gi", "1536Mi"),
            ("1E", "1e18"),
            ("+2k", "2E3"),
        ] {
            assert!(amount(one).is_some(), "{one}");
            assert_eq!(amount(one), amount(other));
        }
    }

    #[test]
    fn other_text_is_no_quantity() {
        for text in ["", "lots", "1K", "1mi", "1 Mi", "1e", "1.2.3", "inf", "1-"] {
            assert_eq!(amount(text), None, "{text}");
        }
    }
}
