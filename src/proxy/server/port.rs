//! The ports that carry requests.

#[derive(Clone, Copy)]
pub enum Port {
    /// `--listen`, where callers connect.
    Proxy,
    /// `--guard-listen`, where other sidecars reach this member.
    Guard,
}
