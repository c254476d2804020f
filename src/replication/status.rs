//! How responses are compared.

/// What two responses must share to agree. Bodies are not compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status {
    pub http: u16,
    pub grpc: Option<u16>,
}
