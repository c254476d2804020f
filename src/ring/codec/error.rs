//! Why stored bytes cannot be decoded.

pub const FIRST_FORMAT: u16 = 1;
/// For the endpoints of a Ring with `exclusive`, so that a guard which knows no leases refuses
/// them, and for its record of owners.
pub const EXCLUSIVE_FORMAT: u16 = 2;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this is not a stored ring")]
    Foreign,
    #[error("it is in format {0}, which this release cannot read; upgrade ringway")]
    Newer(u16),
    #[error("it is cut short")]
    Truncated,
    #[error("its checksum does not match, so it is damaged")]
    Checksum,
    #[error("it is malformed: {0}")]
    Malformed(String),
}

pub fn malformed(problem: impl ToString) -> Error {
    Error::Malformed(problem.to_string())
}

/// Fails with `problem` unless `condition` holds.
pub fn require(condition: bool, problem: &str) -> Result<(), Error> {
    if condition {
        Ok(())
    } else {
        Err(malformed(problem))
    }
}
