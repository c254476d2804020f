//! Files into text, in the encodings that editors and shells save.

use crate::cli::{Error, failed};
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

pub const MAX_FILE_BYTES: usize = 256 << 20;

pub struct File {
    pub name: String,
    pub text: String,
}

/// A folder stands for the manifests in it, as it does for kubectl.
pub fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let entries = fs::read_dir(path).and_then(|entries| {
            entries
                .map(|entry| Ok(entry?.path()))
                .collect::<io::Result<Vec<_>>>()
        });
        let mut entries =
            entries.map_err(|error| failed(format_args!("{}: {error}", path.display())))?;
        let is_manifest = |kind: &std::ffi::OsStr| {
            ["yaml", "yml", "json"]
                .iter()
                .any(|known| kind.eq_ignore_ascii_case(known))
        };
        let is_hidden = |entry: &Path| {
            entry
                .file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        };
        entries.retain(|entry| {
            entry.is_file() && !is_hidden(entry) && entry.extension().is_some_and(is_manifest)
        });
        entries.sort();
        files.append(&mut entries);
    }
    Ok(files)
}

pub fn read(path: &Path) -> Result<File, Error> {
    let piped = path == Path::new("-");
    let name = if piped {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    };
    let too_large = || io::Error::other(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20));
    let bytes = || {
        let length = if piped {
            0
        } else {
            fs::metadata(path)?.len() as usize
        };
        let source: Box<dyn Read> = if piped {
            Box::new(io::stdin())
        } else {
            Box::new(fs::File::open(path)?)
        };
        let mut bytes = Vec::with_capacity(
            Some(length)
                .filter(|&length| length <= MAX_FILE_BYTES)
                .ok_or_else(too_large)?
                + 1,
        );
        let read = source
            .take(MAX_FILE_BYTES as u64 + 1)
            .read_to_end(&mut bytes)?;
        if read > MAX_FILE_BYTES {
            Err(too_large())
        } else {
            Ok(bytes)
        }
    };
    match bytes().map_err(|error| error.to_string()).and_then(decode) {
        Ok(text) => Ok(File { name, text }),
        Err(problem) => Err(failed(format_args!("{name}: {problem}"))),
    }
}

/// YAML 1.2, 5.2: a byte-order mark tells the encoding, or else the zero bytes of the first character do.
fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks::<2>();
        let text = char::decode_utf16(pairs.iter().copied().map(unit))
            .collect::<Result<String, _>>()
            .ok();
        text.filter(|text| odd.is_empty() && !text.contains('\0'))
            .ok_or("it is not valid UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes.as_slice() {
        [b'R', b'I', b'N', b'G', b'W', b'A', b'Y', b'T', ..] => {
            return Err("this is a stored ring; give it to --from".to_owned());
        }
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => wide(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => wide(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            format!(
                "line {} is not valid UTF-8; save the file as UTF-8",
                before.split(|&byte| byte == b'\n').count()
            )
        })?,
    };
    // Files that were joined with `cat` have marks in the middle too.
    Ok(if text.contains('\u{feff}') {
        text.replace('\u{feff}', "")
    } else {
        text
    })
}
