//! Decodes text in the encodings that editors and shells save.

const BYTE_ORDER_MARK: char = '\u{feff}';
/// How a ring file starts.
const STORED_RING: &[u8] = b"RINGWAYT";

/// Decodes UTF-8 or UTF-16. As in section 5.2 of YAML 1.2, a byte-order mark tells the encoding, or
/// else the zero byte of the first character does.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    if bytes.starts_with(STORED_RING) {
        return Err("this is a stored ring; give it to --from".to_owned());
    }
    let text = match bytes.as_slice() {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => decode_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => decode_utf16(&bytes, u16::from_be_bytes)?,
        _ => decode_utf8(bytes)?,
    };

    if text.contains(BYTE_ORDER_MARK) {
        return Ok(without_marks(&text));
    }
    Ok(text)
}

/// Files that were joined with `cat` have marks in the middle too. A mark where no file can have
/// ended is part of a value, which `inject` must pass on.
fn without_marks(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    for character in text.chars() {
        let may_start_a_file = kept.is_empty() || kept.ends_with(['\n', '\r', '}', ']']);
        if character != BYTE_ORDER_MARK || !may_start_a_file {
            kept.push(character);
        }
    }
    kept
}

fn decode_utf16(bytes: &[u8], to_code_unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let code_units = pairs.iter().copied().map(to_code_unit);
    match char::decode_utf16(code_units).collect::<Result<String, _>>() {
        Ok(text) if odd_byte.is_empty() && !text.contains('\0') => Ok(text),
        _ => Err("it is not valid UTF-16; save it as UTF-8".to_owned()),
    }
}

fn decode_utf8(bytes: Vec<u8>) -> Result<String, String> {
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.split(|&byte| byte == b'\n').count();
        format!("line {line} is not valid UTF-8; save the file as UTF-8")
    })
}
